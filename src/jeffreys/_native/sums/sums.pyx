"""The passes that add rows up. They share a module, so that their helpers are compiled once."""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_New

from jeffreys._native.common.exports cimport SumsExports

cnp.import_array()

include "dense_sums.pxi"
include "row_groups.pxi"
include "tiles.pxi"
include "dense_means.pxi"
include "empty_bins.pxi"
include "sparse_sums.pxi"
include "cluster_sums.pxi"
include "moves.pxi"
include "center_updates.pxi"
include "mixture_sums.pxi"
include "group_sums.pxi"
include "soft_sums.pxi"
include "transpose.pxi"
include "sparse_product.pxi"
include "annealing.pxi"

cdef SumsExports exported = SumsExports(
    scan_any, add_outside_row, move_any, mark_shrunken, cluster_losses, find_centroid, update_center
)
exports = PyCapsule_New(&exported, b"jeffreys.SumsExports", NULL)
