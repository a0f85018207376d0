"""The reference for sums.pyx, gathered as it is."""

from jeffreys._reference.annealing import *
from jeffreys._reference.cluster_sums import *
from jeffreys._reference.dense_sums import *
from jeffreys._reference.empty_bins import *
from jeffreys._reference.mixture_sums import *
from jeffreys._reference.sparse_sums import *
