# Each target sets up what it needs in a local virtual environment. They share one build.
PYTHON ?= python3
VENV ?= .venv
SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f ! -name '*.pyc')
PIP = $(VENV)/bin/python -m pip --quiet --disable-pip-version-check
# Only what is imported gets compiled, and it must be kept, or each new process compiles it again.
INSTALL = $(PIP) install --no-compile
unexport PYTHONDONTWRITEBYTECODE
# AVX-512 takes a third of a build, which is wasted where it cannot run.
LACKS_AVX512 := $(shell grep -Lsw avx512bw /proc/cpuinfo)
WIDE = $(if $(LACKS_AVX512),-Csetup-args=-Dwide=avx2)
# The sanitizers take the baseline and the widest backend, between which the others lie.
WIDEST = -Csetup-args=-Dwide=$(if $(LACKS_AVX512),avx2,avx512)
WHEEL = $$(ls "$(VENV)"/wheel/*.whl)
# Each core has a process of tests, so BLAS gets no threads of its own.
TESTED = $(VENV)/bin/python
PYTEST = OPENBLAS_NUM_THREADS=1 $(TESTED) -m pytest -n auto --dist worksteal
QUICK = $(PYTEST) -m "not slow"

.PHONY: demo test test-versions test-tensors lint docs sanitize check-races clean
.PHONY: check-neon check-clang test-arm arm-cycles test-avx512 wheel test-wheel

demo: $(VENV)/has-demo
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/has-test
	$(PYTEST)

# The tests of input, with other releases laid over the environment's own.
OLDEST := numpy==2.2.0 scipy==1.14.1 pandas==2.2.3 pyarrow==16.1.0 ml_dtypes==0.4.1
INPUT_TESTS := $(patsubst %,tests/data/test_%.py,containers input labels lookalikes sparse) \
    tests/model/test_model_file.py tests/cli/test_formats.py \
    tests/utils/test_process.py::test_threads_keep_their_own_floating_point_errors
test-versions: test-on-oldest test-on-pandas3

test-on-%: $(VENV)/has-test $(VENV)/%
	PYTHONPATH="$(abspath $(VENV))/$*" JEFFREYS_BACKEND=baseline $(QUICK) -n 0 $(INPUT_TESTS)

test-tensors: $(VENV)/has-test
	$(INSTALL) torch jax
	$(PYTEST) -n 0 tests/data/test_tensors.py

lint: $(VENV)/has-linters
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PATH="$(abspath $(VENV))/bin:$$PATH" cython-lint $(shell find src tests -name '*.pyx' -o -name '*.px[di]')
	$(VENV)/bin/mypy
	PYTHONPATH=src $(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/python tools/check_docstrings.py

docs: $(VENV)/has-docs
	$(VENV)/bin/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

# The tests that reach the kernels, under AddressSanitizer and UBSan. It needs GCC on Linux.
# Leaks are not checked, because Python keeps its memory at exit.
SANITIZED = $(abspath $(VENV))/sanitized
CHECKS := -fsanitize=address,undefined -fno-sanitize-recover=all
SANITIZED_TESTS := tests/search tests/centroid $(wildcard tests/test_*.py) \
    $(patsubst %,tests/native/test_%.py,cython_api special team) \
    $(patsubst %,tests/data/test_%.py,background input logits smoothing sparse) \
    $(patsubst %,tests/kmeans/test_%.py,annealed fast lloyd many other_metrics split_merge starts) \
    tests/model/test_codebook.py tests/assess/test_silhouette.py tests/assess/test_summary.py
sanitize: $(VENV)/has-test $(VENV)/sanitized
	PYTHONPATH="$(SANITIZED)" ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=0:malloc_context_size=2 \
	    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	    $(QUICK) --capture=sys -k "not python" $(SANITIZED_TESTS)

# The tests that run the kernels on several threads, under ThreadSanitizer. It needs GCC on Linux,
# and addresses that are not randomized.
THREADED_TESTS := tests/native/test_team.py tests/search/test_start_kernels.py \
    tests/search/test_update_kernels.py tests/kmeans/test_annealed.py \
    tests/utils/test_process.py::test_any_thread_count_gives_the_same_bits
check-races: $(VENV)/has-test $(VENV)/thread-sanitized
	PYTHONPATH="$(abspath $(VENV))/thread-sanitized" TSAN_OPTIONS=halt_on_error=1 setarch -R env \
	    LD_PRELOAD="$$(gcc -print-file-name=libtsan.so)" \
	    $(QUICK) -n 0 --capture=sys -k "not python and not baseline" $(THREADED_TESTS)

# Other platforms. These targets install the Debian packages that they lack.
ARM = $(abspath $(VENV))/arm
ARM_TOOLS := gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user-static
# The kernels are compiled without optimizing. Only their vector operations are run.
check-neon: $(VENV)/has-test
	tools/apt_install.sh $(ARM_TOOLS)
	aarch64-linux-gnu-gcc -DJEFFREYS_NEON -O2 -ffp-contract=off -Wall -Werror -Isrc -static \
	    tests/native/vectors.c -lm -o $(VENV)/vectors
	qemu-aarch64-static $(VENV)/vectors
	for part in kernels sums search team; do \
	    aarch64-linux-gnu-gcc -DJEFFREYS_NEON -Werror=implicit -Isrc $(INCLUDES) \
	        -S $(VENV)/build/src/jeffreys/$$part.c -o /dev/null || exit; \
	done
INCLUDES = $$($(VENV)/bin/python -c 'import numpy, sysconfig; \
    print("-I", numpy.get_include(), "-I", sysconfig.get_path("include"))')

# Arithmetic is slow under qemu, so the largest cases are left out.
test-arm: TESTED = $(ARM)/python
test-arm: $(ARM)/built
	JEFFREYS_BACKEND=neon $(QUICK) @tests/kernels.txt

arm-cycles: $(ARM)/built
	tools/apt_install.sh llvm-19
	$(VENV)/bin/python benchmarks/arm_cycles.py $(ARM)/python

test-avx512: $(if $(LACKS_AVX512),$(VENV)/emulated,$(VENV)/built)
	$(INSTALL) --upgrade "pip>=25.1"
	$(INSTALL) --group kernel-tests
	$(if $(LACKS_AVX512),PYTHONPATH="$(abspath $<)") JEFFREYS_BACKEND=avx512 \
	    $(PYTEST) @tests/kernels.txt

check-clang: | $(VENV)/bin/python
	tools/apt_install.sh clang-19
	$(INSTALL) ziglang
	tools/check_clang.sh $(VENV)/lib/python*/site-packages/ziglang/lib/libc/include

# Of the last commit, on x86-64 Linux. The wheel is built from the sdist.
wheel: | $(VENV)/bin/python
	$(INSTALL) auditwheel build patchelf
	rm -rf dist $(VENV)/unchecked
	CFLAGS="-include $(abspath tools/old_glibc.h)" $(VENV)/bin/python -m build -o $(VENV)/unchecked
	PATH="$(abspath $(VENV))/bin:$$PATH" auditwheel repair --plat manylinux_2_17_x86_64 \
	    --wheel-dir dist $(VENV)/unchecked/*.whl
	mv $(VENV)/unchecked/*.tar.gz dist

# The demo on the wheel in dist, with no compiler and no checkout.
test-wheel:
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && cp -r examples dist/*.whl "$$folder" && \
	    cd "$$folder" && $(PYTHON) -m venv venv && \
	    venv/bin/python -m pip install --quiet --only-binary :all: "$$(ls *.whl)[demo]" && \
	    venv/bin/python -W error -c "import jeffreys; jeffreys.show_config()" && \
	    venv/bin/python examples/demo.py

clean:
	rm -rf $(VENV) build dist demo.png

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(SOURCES) | $(VENV)/bin/python
	rm -rf $(VENV)/wheel $(VENV)/build
	$(PIP) wheel --no-deps --wheel-dir $(VENV)/wheel -Cbuild-dir=$(VENV)/build $(WIDE) .
	$(INSTALL) --no-deps --force-reinstall "$(WHEEL)"
	touch $@

$(VENV)/has-%: $(VENV)/built
	$(INSTALL) "$(WHEEL)[$*]"
	touch $@

$(VENV)/has-linters: $(VENV)/has-test
	$(INSTALL) cython-lint "import-linter>=2.18" ruff scipy-stubs
	touch $@

$(VENV)/oldest: | $(VENV)/bin/python
	$(INSTALL) --no-deps --target $@ $(OLDEST)

$(VENV)/pandas3: | $(VENV)/bin/python
	$(INSTALL) --no-deps --target $@ "pandas==3.*"

$(VENV)/sanitized: $(SOURCES) | $(VENV)/bin/python
	rm -rf $@
	CC=gcc CFLAGS="$(CHECKS) -g1" LDFLAGS="$(CHECKS)" \
	    $(INSTALL) --no-deps --target $@ -Csetup-args=-Doptimization=1 $(WIDEST) .

$(VENV)/thread-sanitized: $(SOURCES) | $(VENV)/bin/python
	rm -rf $@
	CC=gcc CFLAGS="-fsanitize=thread -g1" LDFLAGS=-fsanitize=thread \
	    $(INSTALL) --no-deps --target $@ -Csetup-args=-Doptimization=1 $(WIDEST) .

$(VENV)/emulated: $(SOURCES) tests/native/emulated_avx512.h | $(VENV)/bin/python
	tools/apt_install.sh libsimde-dev
	rm -rf $@
	$(INSTALL) --no-deps --target $@ -Csetup-args=-Dwide=avx512 -Csetup-args=-Demulate_avx512=true .

$(ARM)/ready: tools/arm_python.sh | $(VENV)/bin/python
	tools/apt_install.sh $(ARM_TOOLS)
	rm -rf $(ARM)
	$(INSTALL) --upgrade "pip>=25.1" Cython meson ninja numpy
	tools/arm_python.sh $(ARM) $(VENV)/bin/python --group kernel-tests
	PATH="$(abspath $(VENV))/bin:$$PATH" meson setup $(ARM)/build --cross-file $(ARM)/cross.ini \
	    -Dpython.platlibdir=$(ARM)/packages -Dpython.purelibdir=$(ARM)/packages
	touch $@

$(ARM)/built: $(SOURCES) $(ARM)/ready
	PATH="$(abspath $(VENV))/bin:$$PATH" meson install -C $(ARM)/build --quiet
	touch $@
