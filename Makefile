PYTHON ?= python3
BIN := .venv/bin
# The arrays are small, so BLAS threads only compete with the test workers.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint benchmark

demo: .venv/installed
	$(BIN)/slotpack run slotpack/testbed/examples/three-links.toml

test: .venv/installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/accuracy.py

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
