"""The one door for input: any container becomes checked blocks of rows, with their preprocessing.

The layers above import only these names, and never look at a container themselves.
"""

from jeffreys._data.arrays import refuse_masked
from jeffreys._data.background import given_background, is_mean
from jeffreys._data.batches import Batches
from jeffreys._data.block import BLOCK_VALUES, RowBlock
from jeffreys._data.classes import read_classes
from jeffreys._data.containers import (
    is_dask,
    is_memory_mapped,
    is_real,
    is_sparse,
    with_known_shape,
)
from jeffreys._data.dataset import Dataset, DistributedDataset, LocalDataset, WindowedDataset
from jeffreys._data.dense import DenseBlock
from jeffreys._data.doubts import BLANK_ROWS, doubt_blank_rows, doubt_one_bin
from jeffreys._data.errors import DataError, Place
from jeffreys._data.formats import canonical_csr
from jeffreys._data.joining import loaded
from jeffreys._data.loading import real_array
from jeffreys._data.making import block_of, stacked
from jeffreys._data.memberships import read_memberships
from jeffreys._data.names import NameKind, Names, bin_order, bin_places, row_order
from jeffreys._data.pairs import Pairs
from jeffreys._data.preparation import (
    PreprocessingOptions,
    prepare_together,
    prepared_as,
    refuse_blank_rows,
)
from jeffreys._data.preprocessing import RAW, Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.reading import (
    check_matrix,
    each_item,
    read_any_rank,
    read_centres,
    read_dataset,
    read_flat,
    read_queries,
    read_rows,
    read_together,
)
from jeffreys._data.row_sampler import RowSampler
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.stats import AUTO_SMOOTHING, RowStats
from jeffreys._data.unwrapping import Labelled, unwrap
from jeffreys._data.vectors import read_groups, read_weights

__all__ = [
    "AUTO_SMOOTHING",
    "BLANK_ROWS",
    "BLOCK_VALUES",
    "RAW",
    "Batches",
    "DataError",
    "Dataset",
    "DenseBlock",
    "DistributedDataset",
    "Labelled",
    "LocalDataset",
    "NameKind",
    "Names",
    "Pairs",
    "Place",
    "Preprocessing",
    "PreprocessingOptions",
    "RowBlock",
    "RowSampler",
    "RowStats",
    "SparseBlock",
    "WindowedDataset",
    "bin_order",
    "bin_places",
    "block_of",
    "canonical_csr",
    "check_matrix",
    "check_pseudocount",
    "check_smoothing",
    "doubt_blank_rows",
    "doubt_one_bin",
    "each_item",
    "given_background",
    "is_dask",
    "is_mean",
    "is_memory_mapped",
    "is_real",
    "is_sparse",
    "loaded",
    "prepare_together",
    "prepared_as",
    "read_any_rank",
    "read_centres",
    "read_classes",
    "read_dataset",
    "read_flat",
    "read_groups",
    "read_memberships",
    "read_queries",
    "read_rows",
    "read_together",
    "read_weights",
    "real_array",
    "refuse_blank_rows",
    "refuse_masked",
    "row_order",
    "stacked",
    "unwrap",
    "with_known_shape",
]
