"""Nearest centers. Callers say what they want of a Searcher, and only this layer knows how.

The start of a large fit also has two searches that are not exact: `bisection` and `restricted`.
"""

from jeffreys._search.bisection import Bisection, Scale, SplitTree
from jeffreys._search.bounds import LabelTracker
from jeffreys._search.centered import (
    CenteredNeighbors,
    GroupTable,
    centering_pays,
    mean_divergences,
)
from jeffreys._search.floors import has_uneven_floors
from jeffreys._search.losses import rough_labeling
from jeffreys._search.neighbors import Neighbors, merge_nearest, tabled_parts
from jeffreys._search.restricted import Candidates, RestrictedSearcher, RestrictedStep
from jeffreys._search.routes import can_estimate
from jeffreys._search.searcher import USUAL_MIN, KeptCenters, Searcher, nearest_others

__all__ = [
    "USUAL_MIN",
    "Bisection",
    "Candidates",
    "CenteredNeighbors",
    "GroupTable",
    "KeptCenters",
    "LabelTracker",
    "Neighbors",
    "RestrictedSearcher",
    "RestrictedStep",
    "Scale",
    "Searcher",
    "SplitTree",
    "can_estimate",
    "centering_pays",
    "has_uneven_floors",
    "mean_divergences",
    "merge_nearest",
    "nearest_others",
    "rough_labeling",
    "tabled_parts",
]
