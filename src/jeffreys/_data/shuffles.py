"""Dask's shuffles by disk and by network, whose rows come in another order on each compute."""

import re
from typing import Any

UNORDERED = re.compile(r"diskshuffle|p2pshuffle|shuffle[-_]p2p|hash-?join")


def with_steady_order(frame: Any) -> Any:
    """Return a frame whose merges and shuffles are made of plain tasks, which keep one order.

    So its columns, its index and every pass over it agree, and nothing need be held in memory.
    """
    from dask._expr import Expr

    done: dict[str, Any] = {}
    shuffles = {node._name: name for node in frame.expr.walk() if (name := _method_of(node))}
    if not shuffles:
        return frame

    def rebuilt(node: Any) -> Any:
        if not isinstance(node, Expr):
            return node
        if node._name not in done:
            operands = list(map(rebuilt, node.operands))
            if node._name in shuffles:
                operands[node._parameters.index(shuffles[node._name])] = "tasks"
            same = all(new is old for new, old in zip(operands, node.operands, strict=True))
            done[node._name] = node if same else type(node)(*operands)
        return done[node._name]

    return type(frame)(rebuilt(frame.expr))


def _method_of(node: Any) -> str | None:
    """Return the parameter that picks how a step shuffles."""
    name = "method" if re.search("Shuffle$|Rearrange", type(node).__name__) else "shuffle_method"
    return name if name in node._parameters and node.operand(name) != "tasks" else None


def is_unordered(array: Any) -> bool:
    """Tell whether an array came from such a shuffle, which can no longer be changed."""
    names = {key[0] if isinstance(key, tuple) else key for key in array.__dask_graph__()}
    return any(isinstance(name, str) and UNORDERED.search(name) for name in names)
