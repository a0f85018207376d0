"""What the build makes of other compilers, systems and flags."""

import json
import os
import platform
import sys
from pathlib import Path

import pytest

from support import ROOT, python

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="needs Linux on x86-64"
)


def meson(*arguments, **environment):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return python("-m", "mesonbuild.mesonmain", *arguments, PATH=path, **environment).stdout


def configure(folder, host="", **environment):
    """Return Meson's output, and the modules that it would build."""
    machine = folder / "machine.ini"
    machine.write_text(f"[binaries]\npython = '{sys.executable}'\n{host}")
    kind = "--cross-file" if host else "--native-file"
    said = meson("setup", folder / "build", ROOT, kind, machine, **environment)
    targets = json.loads((folder / "build/meson-info/intro-targets.json").read_text())
    return said, {target["name"].split(".")[0]: target for target in targets}


def test_a_compiler_without_vectors_gets_the_fallback(tmp_path):
    said, modules = configure(tmp_path, CC="cc -Dvector_size=no_such_attribute")
    assert "only the much slower NumPy fallback" in said
    assert not modules


def test_windows_gets_the_baseline_alone(tmp_path):
    host = "system = 'cygwin'\ncpu_family = 'x86_64'\ncpu = 'x86_64'\nendian = 'little'"
    said, modules = configure(tmp_path, f"c = 'cc'\n[host_machine]\n{host}")
    assert "only the baseline ones are built" in said
    assert "kernels_baseline" in modules
    assert not [name for name in modules if "avx" in name]


def test_every_instruction_set_is_built_unless_fewer_are_asked_for(tmp_path):
    _, modules = configure(tmp_path)
    assert {"search_baseline", "search_avx2", "search_avx512"} < set(modules)
    meson("setup", "--reconfigure", tmp_path / "build", ROOT, "-Dwide=avx512")
    targets = (tmp_path / "build/meson-info/intro-targets.json").read_text()
    assert "search_avx512" in targets
    assert "search_avx2" not in targets


def test_the_users_own_instruction_sets(tmp_path):
    _, modules = configure(tmp_path)
    folder = tmp_path / "build"
    # On a CPU without AVX-512, no other check compiles it.
    targets = {"-mavx2": ["baseline", "avx2", "avx512"], "-mavx512f": ["baseline", "avx2"]}
    for flag, names in targets.items():  # in one folder, so that Cython runs once
        meson("configure", folder, f"-Dc_args={flag}", "-Doptimization=0")
        for name in names:
            module = Path(modules[f"kernels_{name}"]["filename"][0])
            module.unlink(missing_ok=True)
            meson("compile", "-C", folder, f"--ninja-args={module.relative_to(folder)}")
            assert module.exists()
