PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup train test lint docs benchmark clean

# make setup [PYTHON=python3.12] [TORCH_INDEX=URL | ALLOW_CUDA=1]; docs/start/install.md explains them.
setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) scripts/make_venv.py $(if $(TORCH_INDEX),--torch-index "$(TORCH_INDEX)") $(if $(filter 1 yes true,$(ALLOW_CUDA)),--allow-cuda)
	touch $@

# make train ARGS="seed=1"
train: setup
	$(BIN)/python -m faa_lightning.train +experiment=ia_zpa $(ARGS)

test: setup
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in site/index.html. A broken link fails the build.
docs: setup
	$(BIN)/mkdocs build

benchmark: setup
	$(BIN)/python -m benchmarks $(ARGS)

# Compiled kernels and build products. Runs in outputs/ stay.
clean:
	find faa_lightning benchmarks scripts tests -name __pycache__ -prune -exec rm -r {} +
	rm -rf dist site .mypy_cache .pytest_cache .ruff_cache
