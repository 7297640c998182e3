PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal
# The arrays are small, so BLAS threads only compete with the test workers.
export OPENBLAS_NUM_THREADS := 1
# Containers often set this. Each command that a test starts would then spend seconds parsing the libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint benchmark modem libiio network-tools

demo: .venv/can-run
	$(BIN)/slotpack run slotpack/testbed/scenario/examples/three-links.toml

test: .venv/can-test libiio network-tools modem
	$(PYTEST)

quick: lint modem
	$(PYTEST) -m 'not slow'

# Compiled once, rather than by every test process that needs it.
modem: .venv/can-test
	$(BIN)/python -c 'from slotpack.radio.pluto.profile import STOCK_PLUTO; from slotpack.station.streamed.station import load_modem; load_modem(STOCK_PLUTO)'

lint: .venv/can-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# channel_speed.py also needs Debian's gnuradio.
BENCHMARKS ?= $(filter-out %_lab.py %_rows.py %_flowgraph.py,$(wildcard benchmarks/*/*.py))
benchmark: .venv/can-test libiio network-tools
	@set -e; for script in $(BENCHMARKS); do echo "== $$script"; $(BIN)/python $$script; done

libiio:
	@command -v iio_info >/dev/null || \
	{ [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq libiio0 libiio-utils; } || \
	echo "The driver's tests will skip. Install libiio 0.x; on Debian: sudo apt-get install libiio0 libiio-utils"

NETWORK_TOOLS := iproute2 nftables socat iputils-ping iperf3
network-tools:
	@export PATH="$$PATH:/usr/sbin:/sbin"; { command -v ip && command -v nft && command -v socat && \
	command -v ping && command -v iperf3; } >/dev/null || \
	{ [ "$$(id -u)" = 0 ] && apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(NETWORK_TOOLS); } || \
	echo "The network tests will skip. They need root and, on Debian: apt-get install $(NETWORK_TOOLS)"

# The pinned versions if all have wheels for this Python, and otherwise the newest that do.
define install
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --only-binary :all: -c constraints.txt -e '$(1)' 2>.venv/pinned.log || \
	{ echo "The pinned versions do not install here (see .venv/pinned.log); using others."; \
	  $(PIP) --prefer-binary -e '$(1)'; }
	touch $@
endef

.venv/can-run: pyproject.toml constraints.txt
	$(call install,.)

.venv/can-test: pyproject.toml constraints.txt
	$(call install,.[dev])
	touch .venv/can-run
