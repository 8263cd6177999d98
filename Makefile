# Each target sets up .venv by itself. Pass options as in: make demo ARGS="--headless --days 3"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

# Home Assistant needs Python 3.13.2 or later, and pins its own versions.
HA_PYTHON ?= python3.13
HA_VENV ?= .venv-ha
ISOLATE := unshare --net $(if $(filter 0,$(shell id -u)),,--user --map-current-user --keep-caps)

.PHONY: demo test test-ha system-test lint bench wheels

demo: $(VENV)/.demo
	$(BIN)/edge-pv demo $(ARGS)

# Compiled first, since the tests start some hundred processes, which may not write bytecode.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q edge_pv firmware_bridge
	$(BIN)/pytest -q -n 3 --dist worksteal $(ARGS)

# It needs Mosquitto too, and runs with no network but loopback.
test-ha: $(BIN)/pip
	$(INSTALL) --editable .
	$(HA_PYTHON) -m venv $(HA_VENV)
	$(HA_VENV)/bin/pip install --quiet --requirement tests_ha/requirements.txt
	EDGE_PV=$(abspath $(BIN))/edge-pv $(ISOLATE) sh -c 'ip link set lo up && \
	    $(HA_VENV)/bin/python -m pytest -q -c tests_ha/pytest.ini tests_ha $(ARGS)'

# As root, on x86-64 Debian. With ROOTS=FOLDER, the downloads are kept there for the next run.
system-test: $(VENV)/.dev
	roots='$(ROOTS)'; [ -n "$$roots" ] || { roots=$$(mktemp -d); trap 'rm -rf "$$roots"' EXIT; }; \
	$(BIN)/python tests_system/prepare.py "$$roots" && \
	ROOTS="$$roots" $(ISOLATE) sh -c 'ip link set lo up && $(BIN)/pytest -q tests_system $(ARGS)'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# mealpy asks for a NumPy that is too old for the rest, and works with the new one.
bench: $(VENV)/.bench
	$(INSTALL) --no-deps mealpy
	$(BIN)/python -m compileall -q edge_pv
	$(BIN)/python -m benchmarks.$(or $(ARGS),speed)

# For deploy/install.sh --wheels. Run it on a machine of the gateway's kind.
wheels: $(BIN)/pip
	$(BIN)/pip wheel --quiet --constraint constraints.txt --wheel-dir dist/wheels '.[bridge]'

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing the '$*' extra into $(VENV); the first time takes a minute or two."
	$(INSTALL) --editable '.[$*]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("edge-pv needs Python 3.11 or later; set PYTHON to one" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
