"""Figures. Only `contents` can be imported without Matplotlib."""
