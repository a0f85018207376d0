"""Nearest centres. Callers say what they want of a Searcher, and only this layer knows how."""

from jeffreys._search.averages import GroupTable
from jeffreys._search.neighbours import Neighbours, merge_nearest
from jeffreys._search.searcher import Searcher
from jeffreys._search.tracker import Changes, LabelTracker

__all__ = ["Changes", "GroupTable", "LabelTracker", "Neighbours", "Searcher", "merge_nearest"]
