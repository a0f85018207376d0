"""The passes that add rows up. They share a module, so that their helpers are compiled once."""

cimport numpy as cnp

cnp.import_array()

include "dense_sums.pxi"
include "sparse_sums.pxi"
include "cluster_sums.pxi"
include "mixture_sums.pxi"
