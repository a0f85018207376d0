"""The rules of the layout that import-linter cannot see."""

import re
from collections import Counter

from support import METRICS, ROOT, STEPPED

PACKAGE = ROOT / "src/jeffreys"
NATIVE_LAYERS = {"simd": 0, "common": 1, "divergences": 2, "sums": 3, "search": 3}


def found(pattern, *suffixes):
    paths = [path for path in PACKAGE.rglob("*") if path.suffix in suffixes]
    return [(path, name) for path in paths for name in re.findall(pattern, path.read_text(), re.M)]


def test_no_two_classes_share_a_name():
    classes = found(r"^(?:cdef |ctypedef )?(?:class|struct) (\w+)", ".py", ".pyx", ".pxd", ".pxi")
    # A class in _reference stands in for the compiled one of its name, as a .pyi does.
    names = Counter(name for path, name in classes if path.parent.name != "_reference")
    twins = Counter(name for path, name in classes if path.parent.name == "_reference")
    assert len(names) > 40
    assert [name for each in (names, twins) for name, count in each.items() if count > 1] == []


def test_cython_imports_only_from_below():
    imports = found(r"^(?:from|cimport) jeffreys\._native\.(\w+)", ".pyx", ".pxd", ".pxi")
    assert imports
    for path, source in imports:
        own = path.parent.name
        assert source == own or NATIVE_LAYERS[source] < NATIVE_LAYERS.get(own, 4), path


def test_cython_modules_are_cimported_so_that_the_build_sees_them():
    # Cython's list of dependencies misses `from package cimport module`, so edits would not build.
    assert found(r"^from jeffreys\._native(?:\.\w+)? cimport", ".pyx", ".pxd", ".pxi") == []


def test_no_module_imports_the_public_names():
    imported = found(r"^\s*from jeffreys import (.*)", ".py")
    assert [(path, names) for path, names in imported if not names.startswith("_")] == []


def test_every_divergence_has_its_files_and_every_branch_of_the_dispatch():
    stems = [name.replace("-", "_") for name in METRICS]
    for pattern in "_metrics/{}.py", "_native/divergences/{}.pxd":
        assert [stem for stem in stems if not (PACKAGE / pattern.format(stem)).exists()] == []
    text = (PACKAGE / "_native/divergences/dispatch.pxd").read_text()
    chains = [part for part in text.split("\ncdef ") if "require(formula" in part]
    assert len(chains) > 5
    for chain in chains:
        expected = len(METRICS) - len(STEPPED) * chain.startswith("inline doubles loss_term")
        assert len(set(re.findall(r"formula == (\w+)", chain))) == expected, chain


def test_few_files_ask_which_divergence_they_have():
    names = "|".join(f'"{name}"' for name in METRICS)
    one = rf"(?:JEFFREYS|KULLBACK_LEIBLER|JENSEN_SHANNON|HELLINGER|CHI_SQUARED|{names})"
    asking = found(rf"(?:[=!]=| is) {one}(?![._])", ".py", ".pyx", ".pxd", ".pxi")
    files = {path.name for path, _ in asking}
    assert files == {"dispatch.pxd", "commands.py"}


def test_one_place_sets_the_floating_point_state():
    assert {path.name for path, _ in found(r"np\.errstate", ".py")} == {"floating.py"}
