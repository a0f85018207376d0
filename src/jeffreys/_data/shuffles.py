"""Dask frames that are merged or shuffled, whose rows may come in another order on each compute."""

from typing import Any

# The inner steps of Dask's shuffles and joins. The graph of a persisted frame has none of them.
SHUFFLING = "shuffle-partition", "shuffle-barrier", "split-taskshuffle", "inter-broadcastjoin"


def refuse_unordered(array: Any, name: str) -> None:
    steps = {key[0] if isinstance(key, tuple) else key for key in array.__dask_graph__()}
    if any(isinstance(step, str) and step.startswith(SHUFFLING) for step in steps):
        raise ValueError(
            f"{name} comes from a merged or shuffled Dask frame, whose rows may be in another "
            "order each time it is computed, so nothing can be paired with them. Call persist() "
            "on the frame first."
        )
