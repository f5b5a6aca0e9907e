PYTHON ?= python3
RANKS ?= 16
CASE ?= case2
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: run test test-slow lint

run: .venv/installed
	"$(BIN)/mpirun" -n $(RANKS) "$(BIN)/python" -m decomp.ph $(CASE)

test: .venv/installed
	"$(BIN)/python" -m pytest -n 2 -m "not slow"

test-slow: .venv/installed
	"$(BIN)/python" -m pytest -m slow

lint: .venv/installed
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --editable ".[mpich,dev]"
	touch $@
