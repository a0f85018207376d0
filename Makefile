# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f ! -name '*.pyc')
PIP = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs sanitize clean

demo: $(VENV)/has-demo
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/has-test
	$(VENV)/bin/python -m pytest

lint: $(VENV)/has-test
	$(PIP) cython-lint "import-linter>=2.18" ruff scipy-stubs
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PATH="$(abspath $(VENV))/bin:$$PATH" cython-lint $(shell find src tests -name '*.pyx' -o -name '*.px[di]')
	$(VENV)/bin/mypy
	PYTHONPATH=src $(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/python tools/check_docstrings.py

docs: $(VENV)/has-docs
	$(VENV)/bin/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

# The kernel tests under AddressSanitizer and UBSan. It needs GCC on Linux.
# Leaks are not checked, because Python keeps its memory at exit.
SANITIZED := $(CURDIR)/build/sanitized
CHECKS := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: $(VENV)/has-test
	rm -rf "$(SANITIZED)"
	CC=gcc CFLAGS="$(CHECKS) -g1" LDFLAGS="$(CHECKS)" \
	    $(PIP) --no-deps --target "$(SANITIZED)" -Csetup-args=-Doptimization=1 .
	PYTHONPATH="$(SANITIZED)" ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=0 \
	    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	    $(VENV)/bin/python -m pytest --capture=sys -k "baseline or avx" \
	    tests/native/test_special.py tests/test_*.py tests/centroid tests/search tests/cluster \
	    tests/data/test_containers.py tests/data/test_input.py tests/data/test_sparse.py

clean:
	rm -rf $(VENV) build dist demo.png

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: $(SOURCES) | $(VENV)/bin/python
	$(PIP) ".[$*]"
	touch $@
