"""The routes to the nearest centers. They share a module, so that their helpers are compiled once.

docs/internals/search.md explains them, and docs/internals/glossary.md defines their words.
"""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_New

from jeffreys._native.common.exports cimport SearchExports

cnp.import_array()

include "dense_search.pxi"
include "sparse_search.pxi"
include "sparse_table.pxi"
include "inverted_index.pxi"
include "sweep_search.pxi"
include "tiled_search.pxi"
include "screen_axes.pxi"
include "screen_search.pxi"
include "tree_building.pxi"
include "tree_search.pxi"
include "bisection.pxi"
include "tree_growth.pxi"
include "merging.pxi"
include "descent.pxi"
include "rough_loss.pxi"
include "restricted_search.pxi"
include "seeding.pxi"
include "small_fit.pxi"
include "small_split_merge.pxi"

cdef SearchExports exported = SearchExports(label_once, run_fit)
exports = PyCapsule_New(&exported, b"jeffreys.SearchExports", NULL)
