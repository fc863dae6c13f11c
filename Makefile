PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# pytest's own count would follow the PYTHON_CPU_COUNT that the tests get.
CORES = $$($(BIN)/python -c 'from uhwt.threads import count_threads; print(count_threads(None))')

.PHONY: demo test lint docs gallery

demo: $(VENV)/installed
	$(BIN)/uhwt demo

# The tests run side by side, so each has one thread unless it asks for more. Many start a new Python, which needs
# cached bytecode to import quickly.
test: $(VENV)/installed
	PYTHONDONTWRITEBYTECODE= PYTHON_CPU_COUNT=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(CORES) --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict

# Redraws the pictures of the manual's gallery, which are kept in git so that `make docs` needs no fits and no OpenGL.
gallery: $(VENV)/installed
	set -e; for name in $(basename $(notdir $(wildcard examples/*.py))); do \
		rm -rf docs/gallery/$$name; \
		MPLBACKEND=Agg $(BIN)/python examples/$$name.py --out docs/gallery/$$name $$([ $$name != mesh ] || echo --picture); \
	done
	find docs/gallery -type f ! -name '*.png' -delete

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	touch $@
