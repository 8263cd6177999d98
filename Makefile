# Each target sets up .venv by itself. Pass options as in: make demo ARGS="--headless --days 3"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint bench wheels

demo: $(VENV)/.demo
	$(BIN)/edge-pv demo $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# mealpy asks for a NumPy that is too old for the rest, and works with the new one.
bench: $(VENV)/.bench
	$(INSTALL) --no-deps mealpy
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
