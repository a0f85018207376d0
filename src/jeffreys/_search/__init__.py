"""Nearest centres. Callers say what they want of a Searcher, and only this layer knows how."""
