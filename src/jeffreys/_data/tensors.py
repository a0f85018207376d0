"""PyTorch tensors as NumPy arrays over the same memory. JAX's need no help."""

import sys
from typing import Any

from jeffreys._utils.containers import any_array, unreadable_error
from jeffreys._utils.encodings import BFLOAT16


def tensor_values(tensor: Any, name: str) -> Any:
    """Return an array, or a SciPy matrix if the tensor is a sparse one."""
    device = getattr(tensor, "device", "cpu")
    if getattr(device, "type", device) != "cpu":
        raise TypeError(
            f"{name} is a tensor on the device {device}, and jeffreys runs on the CPU. Pass "
            f"{name}.cpu() instead."
        )
    tensor = tensor.detach()
    torch = sys.modules.get("torch")
    if torch is None or not issubclass(type(tensor), torch.Tensor):  # that of another library
        return any_array(tensor, name)
    try:
        if tensor.layout != torch.strided and tensor.ndim == 2:
            return _sparse_matrix(tensor, name)
        if tensor.dtype == torch.bfloat16:
            return tensor.resolve_neg().view(torch.int16).numpy().view(BFLOAT16)
        return tensor.numpy(force=True)
    except (TypeError, RuntimeError) as error:
        raise unreadable_error(tensor, name) from error


def _sparse_matrix(tensor: Any, name: str) -> Any:
    from scipy import sparse

    cells = tensor.to_sparse_coo().coalesce()
    if cells.dense_dim():
        raise unreadable_error(tensor, name)
    values = cells.values()
    is_half = values.is_floating_point() and values.element_size() < 4  # which SciPy lacks
    data = (values.double() if is_half else values).numpy()
    return sparse.coo_array((data, tuple(cells.indices().numpy())), shape=tuple(tensor.shape))
