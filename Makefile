# Each target sets up what it needs in a local virtual environment. They share one build.
PYTHON ?= python3
VENV ?= .venv
SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f ! -name '*.pyc')
PIP = $(VENV)/bin/python -m pip --quiet --disable-pip-version-check
# Only what is imported gets compiled, and it must be kept, or each new process compiles it again.
INSTALL = $(PIP) install --no-compile
unexport PYTHONDONTWRITEBYTECODE
# AVX-512 takes a third of a build, which is wasted where it cannot run.
WIDE = $(if $(shell grep -Lsw avx512bw /proc/cpuinfo),-Csetup-args=-Dwide=avx2)
WHEEL = $$(ls "$(VENV)"/wheel/*.whl)
# Each core has a process of tests, so BLAS gets no threads of its own.
PYTEST = OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m pytest -n auto --dist worksteal

.PHONY: demo test test-all test-versions lint docs sanitize clean

demo: $(VENV)/has-demo
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/has-test
	$(PYTEST)

test-all: $(VENV)/has-test
	$(PYTEST) --all-cases

# The tests of input, with other releases laid over the environment's own.
OLDEST := numpy==1.26.4 scipy==1.11.2 "pandas==2.1.*" pyarrow==16.1.0 ml_dtypes==0.4.1
INPUT_TESTS := $(patsubst %,tests/data/test_%.py,containers doubts input labels sparse) \
    tests/cluster/test_model_file.py tests/cli/test_formats.py \
    tests/utils/test_process.py::test_threads_keep_their_own_floating_point_errors
test-versions: test-on-oldest test-on-pandas3

test-on-%: $(VENV)/has-test $(VENV)/%
	PYTHONPATH="$(abspath $(VENV))/$*" $(PYTEST) -n 0 --each-value -m "not fallback" $(INPUT_TESTS)

lint: $(VENV)/has-test
	$(INSTALL) cython-lint "import-linter>=2.18" ruff scipy-stubs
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
UNSANITIZED := cli estimators plots project utils native/test_numba_api.py \
    $(patsubst %,data/test_%.py,dask memmap stored_arrays)
sanitize: $(VENV)/has-test $(VENV)/sanitized
	PYTHONPATH="$(SANITIZED)" ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=0:malloc_context_size=2 \
	    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	    $(PYTEST) --sanitized --capture=sys -m "not fallback and not statistical" \
	    $(UNSANITIZED:%=--ignore=tests/%)

clean:
	rm -rf $(VENV) build dist demo.png

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(SOURCES) | $(VENV)/bin/python
	rm -rf $(VENV)/wheel
	$(PIP) wheel --no-deps --wheel-dir $(VENV)/wheel $(WIDE) .
	$(INSTALL) --no-deps --force-reinstall "$(WHEEL)"
	touch $@

$(VENV)/has-%: $(VENV)/built
	$(INSTALL) "$(WHEEL)[$*]"
	touch $@

$(VENV)/oldest: | $(VENV)/bin/python
	$(INSTALL) --no-deps --target $@ $(OLDEST)

$(VENV)/pandas3: | $(VENV)/bin/python
	$(INSTALL) --no-deps --target $@ "pandas==3.*"

$(VENV)/sanitized: $(SOURCES) | $(VENV)/bin/python
	rm -rf $@
	CC=gcc CFLAGS="$(CHECKS) -g1" LDFLAGS="$(CHECKS)" \
	    $(INSTALL) --no-deps --target $@ -Csetup-args=-Doptimization=1 $(WIDE) .
