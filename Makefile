PYTHON ?= python3
BIN := .venv/bin
# The arrays are small, so BLAS threads only compete with the test workers.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint benchmark libiio network-tools

demo: .venv/installed
	$(BIN)/slotpack run slotpack/testbed/scenario/examples/three-links.toml

test: .venv/installed libiio network-tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# channel_speed.py also needs Debian's gnuradio.
BENCHMARKS ?= $(filter-out %_lab.py %_flowgraph.py,$(wildcard benchmarks/*/*.py))
benchmark: .venv/installed libiio network-tools
	@set -e; for script in $(BENCHMARKS); do echo "== $$script"; $(BIN)/python $$script; done

libiio:
	@command -v iio_info >/dev/null || \
	{ [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq libiio0 libiio-utils; } || \
	echo "The driver's tests will skip. Install libiio 0.x; on Debian: sudo apt-get install libiio0 libiio-utils"

network-tools:
	@export PATH="$$PATH:/usr/sbin:/sbin"; { command -v ip && command -v nft && command -v socat; } >/dev/null || \
	{ [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq iproute2 nftables socat; } || \
	echo "The network tests will skip. They need root and, on Debian: apt-get install iproute2 nftables socat"

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
