# Each target does its own set-up, in .venv.
PYTHON ?= python3
MISSION ?= aerial
BIN := .venv/bin

.PHONY: demo test test-long lint generated setup

demo: setup
	$(BIN)/planetary-nav demo $(MISSION)

test: setup
	$(BIN)/python -m pytest -n 3 --dist loadfile -m "not slow and not long"

test-long: setup
	$(BIN)/python -m pytest -n 3 --dist loadfile -m "slow and not long"
	$(BIN)/python -m pytest -n 2 -m long

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# config/*.yaml and docs/reference/*.md come from the parameter declarations.
generated: setup
	$(BIN)/python -m nav_nodes.cli.reference

setup: .venv/installed
	$(BIN)/python -c "from nav_nodes.ros.interfaces import load_interfaces; load_interfaces()"

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[ros,sim,campaign,dev]"
	touch $@
