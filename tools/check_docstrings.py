"""Run numpydoc's validation on every public name, and on the methods that we define."""

import inspect
import sys
from collections.abc import Iterator

from numpydoc.validate import validate

import jeffreys

# The summary starts on the first line; an extended summary and "See Also" are optional.
WAIVED = {"GL01", "ES01", "SA01"}
# NumPy puts a ufunc's signature above its summary, and adds keywords of its own.
WAIVED_FOR_UFUNCS = {"GL02", "PR01", "PR02", "SS02", "SS03", "SS06"}
UFUNCS = "jeffreys.lambertw0", "jeffreys.wrightomega"


def public_names() -> Iterator[str]:
    for name in sorted({*jeffreys.__all__, *jeffreys._ESTIMATORS} - {"__version__"}):
        if name.endswith("Warning"):
            continue  # one line says it all
        yield f"jeffreys.{name}"
        if inspect.isclass(owner := getattr(jeffreys, name)):
            for method, function in inspect.getmembers(owner, inspect.isfunction):
                if method[0] != "_" and function.__module__.startswith("jeffreys"):
                    yield f"jeffreys.{name}.{method}"


def main() -> None:
    faults = [
        f"{name}: {code} {message}"
        for name in public_names()
        for code, message in validate(name)["errors"]
        if code not in WAIVED and not (name in UFUNCS and code in WAIVED_FOR_UFUNCS)
    ]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
