"""The quick suite: of a test's cross product of parameters, enough cases to hold every pair.

Few faults need three particular values at once. `pytest --all-cases` runs the whole products.
A stray read or write goes by sizes, so the sanitizers take only the pairs that have one.
A test that is marked `large` takes each value on each backend.
"""

from collections import defaultdict
from itertools import combinations

KERNEL = {"metric", "form"}  # together they pick a kernel's formulas, so they count as one


def axes_of(item):
    """Return the names of a test's parameters, with those that vary together in one tuple."""
    given = [mark.args[0] for mark in item.iter_markers("parametrize")]
    axes = [tuple(a.replace(" ", "").split(",") if isinstance(a, str) else a) for a in given]
    named = {name for axis in axes for name in axis}
    axes += [(name,) for name in item.callspec.params if name not in named]
    kernel = tuple(name for axis in axes if KERNEL & set(axis) for name in axis)
    return [axis for axis in axes if not KERNEL & set(axis)] + [kernel] * bool(kernel)


def is_size(name, value):
    return name == "dtype" or type(value) is int


def covering(cases, paired):
    """Return the places of some cases, which between them hold every value that any do, and every
    pair with a value of the axes in `paired`."""
    pairs = [
        {(a, b) for a, b in combinations(enumerate(case), 2) if a[0] in paired or b[0] in paired}
        | set(enumerate(case))
        for case in cases
    ]
    missing, chosen, uses = set().union(*pairs), [], defaultdict(int)
    while missing:
        # Among equals, the least used pairs, so that no value takes all the spare places.
        best = max(
            range(len(cases)),
            key=lambda i: (len(pairs[i] & missing), -sum(uses[pair] for pair in pairs[i])),
        )
        chosen.append(best)
        missing -= pairs[best]
        for pair in pairs[best]:
            uses[pair] += 1
    return chosen


def surplus(items, sanitized, each_value):
    """Return the items that the quick suite leaves out."""
    tests, left_out = defaultdict(list), set()
    for item in items:
        if hasattr(item, "callspec"):
            fallback = item.get_closest_marker("fallback") is not None
            tests[item.path, item.originalname, fallback].append(item)
    for (*_, fallback), group in tests.items():
        if len(axes := axes_of(group[0])) > 1:
            # By identity, since arrays and dictionaries have no hash.
            cases = [
                [tuple(id(item.callspec.params[name]) for name in axis) for axis in axes]
                for item in group
            ]
            first = group[0].callspec.params
            sizes = [i for i, axis in enumerate(axes) if any(is_size(n, first[n]) for n in axis)]
            large = group[0].get_closest_marker("large")
            axes_paired = [i for i, axis in enumerate(axes) if not large or axis == ("backend",)]
            # A pair on the NumPy backend says nothing of the kernels. It gets each value once.
            paired = [] if fallback or each_value else sizes if sanitized else axes_paired
            left_out |= set(group) - {group[i] for i in covering(cases, paired)}
    return left_out
