PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup train test lint benchmark clean

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# make train ARGS="seed=1"
train: setup
	$(BIN)/python -m faa_lightning.train +experiment=ia_zpa $(ARGS)

test: setup
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup
	$(BIN)/python -m benchmarks $(ARGS)

# Compiled kernels and build products. Runs in outputs/ stay.
clean:
	find faa_lightning benchmarks scripts tests -name __pycache__ -prune -exec rm -r {} +
	rm -rf dist .mypy_cache .pytest_cache .ruff_cache
