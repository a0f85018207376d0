"""The one door for input: any container becomes checked blocks of rows, with their preprocessing.

The layers above import only these names, and never look at a container themselves.
"""

from jeffreys._data.arrays import refuse_masked
from jeffreys._data.axes import with_bins_last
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
from jeffreys._data.errors import DataError, NoCountsError, Place
from jeffreys._data.formats import canonical_csr
from jeffreys._data.joining import loaded
from jeffreys._data.loading import real_array
from jeffreys._data.lookalikes import ONE_BIN
from jeffreys._data.making import block_of, stacked
from jeffreys._data.memberships import read_memberships
from jeffreys._data.names import NameKind, Names, bin_order, bin_places, row_order
from jeffreys._data.pairs import Pairs
from jeffreys._data.preparation import (
    PreprocessingOptions,
    refuse_blank_rows,
)
from jeffreys._data.preprocessing import (
    RAW,
    AutoSmoothing,
    Preprocessing,
    StoredAuto,
    check_pseudocount,
    check_smoothing,
    restored_auto,
    stored_auto,
)
from jeffreys._data.reading import (
    check_matrix,
    each_item,
    read_any_rank,
    read_centers,
    read_dataset,
    read_flat,
    read_queries,
    read_rows,
    read_together,
)
from jeffreys._data.rewrapping import like_input
from jeffreys._data.row_sampler import RowSampler
from jeffreys._data.smoothing import (
    MIN_SMOOTHING,
    SMOOTHING_FLOOR,
    auto_smoothing_of_centers,
    auto_smoothing_of_stack,
    comparable_with,
    is_sampled,
    smoothed_as_new,
)
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.stats import MOSTLY_EMPTY, RowStats
from jeffreys._data.unwrapping import Labeled, unwrap
from jeffreys._data.vectors import (
    bad_label_error,
    count_groups,
    read_groups,
    read_vector,
    read_weights,
)

__all__ = [
    "BLOCK_VALUES",
    "MIN_SMOOTHING",
    "MOSTLY_EMPTY",
    "ONE_BIN",
    "RAW",
    "SMOOTHING_FLOOR",
    "AutoSmoothing",
    "Batches",
    "DataError",
    "Dataset",
    "DenseBlock",
    "DistributedDataset",
    "Labeled",
    "LocalDataset",
    "NameKind",
    "Names",
    "NoCountsError",
    "Pairs",
    "Place",
    "Preprocessing",
    "PreprocessingOptions",
    "RowBlock",
    "RowSampler",
    "RowStats",
    "SparseBlock",
    "StoredAuto",
    "WindowedDataset",
    "auto_smoothing_of_centers",
    "auto_smoothing_of_stack",
    "bad_label_error",
    "bin_order",
    "bin_places",
    "block_of",
    "canonical_csr",
    "check_matrix",
    "check_pseudocount",
    "check_smoothing",
    "comparable_with",
    "count_groups",
    "each_item",
    "given_background",
    "is_dask",
    "is_mean",
    "is_memory_mapped",
    "is_real",
    "is_sampled",
    "is_sparse",
    "like_input",
    "loaded",
    "read_any_rank",
    "read_centers",
    "read_classes",
    "read_dataset",
    "read_flat",
    "read_groups",
    "read_memberships",
    "read_queries",
    "read_rows",
    "read_together",
    "read_vector",
    "read_weights",
    "real_array",
    "refuse_blank_rows",
    "refuse_masked",
    "restored_auto",
    "row_order",
    "smoothed_as_new",
    "stacked",
    "stored_auto",
    "unwrap",
    "with_bins_last",
    "with_known_shape",
]
