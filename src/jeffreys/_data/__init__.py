"""The one door for input: any container becomes checked blocks of rows, with their preprocessing.

The layers above import only these names, and never look at a container themselves.
"""

from jeffreys._data.arrays import real_array, refuse_masked
from jeffreys._data.batches import Batches
from jeffreys._data.block import BLOCK_VALUES, RowBlock
from jeffreys._data.containers import is_dask, is_memory_mapped, is_sparse
from jeffreys._data.dataset import Dataset, LocalDataset
from jeffreys._data.dense import DenseBlock
from jeffreys._data.errors import DataError, Place
from jeffreys._data.formats import canonical_csr
from jeffreys._data.names import check_columns
from jeffreys._data.pairs import Pairs
from jeffreys._data.preparation import prepare_together, refuse_blank_rows
from jeffreys._data.preprocessing import RAW, Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.reading import read_any_rank, read_dataset, read_flat, read_rows, read_together
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.stats import AUTO_SMOOTHING, RowStats

__all__ = [
    "AUTO_SMOOTHING",
    "BLOCK_VALUES",
    "RAW",
    "Batches",
    "DataError",
    "Dataset",
    "DenseBlock",
    "LocalDataset",
    "Pairs",
    "Place",
    "Preprocessing",
    "RowBlock",
    "RowStats",
    "SparseBlock",
    "canonical_csr",
    "check_columns",
    "check_pseudocount",
    "check_smoothing",
    "is_dask",
    "is_memory_mapped",
    "is_sparse",
    "prepare_together",
    "read_any_rank",
    "read_dataset",
    "read_flat",
    "read_rows",
    "read_together",
    "real_array",
    "refuse_blank_rows",
    "refuse_masked",
]
