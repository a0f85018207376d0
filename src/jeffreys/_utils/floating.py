"""The floating-point state that the library works in, whatever its caller's is."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import FunctionType
from typing import ParamSpec, TypeVar

import numpy as np

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)

# Beside the public methods, these do arithmetic when Python or a notebook calls them.
OTHER_ENTRIES = "__init__", "__add__", "__setstate__", "_table"

try:
    _swap_flush_mode = import_module("jeffreys._native.cpu").swap_flush_mode
except ImportError:  # only compiled code can change the mode
    _swap_flush_mode = int


def own_floating_point(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Decorate a public function, or a task of a thread or a worker.

    It keeps subnormal numbers, which PyTorch and JAX may have set the CPU to flush. The least of
    them marks a bin that is not empty. It also silences NumPy's floating-point errors, because the
    code relies on IEEE results throughout: the log of an empty bin is -inf, and tiny shares
    underflow to 0.
    """

    @wraps(function)
    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        mode = _swap_flush_mode(0)
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **options)
        finally:
            _swap_flush_mode(mode)

    return call


def own_floating_point_in_methods(cls: Class) -> Class:
    for name, member in list(vars(cls).items()):
        if isinstance(member, FunctionType) and (name[0] != "_" or name in OTHER_ENTRIES):
            setattr(cls, name, own_floating_point(member))
    return cls
