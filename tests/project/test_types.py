"""What a user's mypy makes of the package."""

import re
from pathlib import Path

import jeffreys
from support import python

# A line that mypy must refuse ends with the code of its error.
PROGRAM = """
from typing import assert_type

import numpy as np

import jeffreys

X, flag = np.ones((4, 2)), bool(input())
jeffreys.kmaens(X, 2)  # attr-defined
jeffreys.kmeans(X, 2, centroid="typo")  # arg-type
jeffreys.kmeans(X, 2, init="typo")  # arg-type
jeffreys.kmeans(X, 2, algorithm="typo")  # arg-type
jeffreys.JeffreysKMeans(2, centroid="typo")  # arg-type
jeffreys.MiniBatchJeffreysKMeans(2, centroid="typo")  # arg-type
jeffreys.frequency_centroid(X, method="typo")  # call-overload
jeffreys.CentroidAccumulator().centroid("typo")  # arg-type

assert_type(jeffreys.kmeans(X, 2, centroid="positive", init=X[:2]), jeffreys.KMeansResult)
jeffreys.JeffreysKMeans(2, init=[[1, 2], [2, 1]])
jeffreys.frequency_centroid(X, method="veldhuis").sum()
jeffreys.frequency_centroid(X).loss  # attr-defined
assert_type(jeffreys.frequency_centroid(X, full_output=True), jeffreys.CentroidResult)
jeffreys.frequency_centroid(X, full_output=flag).loss  # union-attr
"""


def test_mypy_refuses_exactly_the_mistakes(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # mypy cannot follow the import hook of an editable install.
    parent = Path(jeffreys.__file__).parents[1]
    path = str(parent) if parent.name == "src" else ""
    done = python("-m", "mypy", "program.py", cwd=tmp_path, check=False, MYPYPATH=path)
    errors = re.findall(r"^program.py:(\d+): error: .*\[(.*)\]$", done.stdout, re.M)
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert errors == [(str(i), line.split("# ")[1]) for i, line in lines if "# " in line]
