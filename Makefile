PYTHON ?= python3
# The release that the project is tested with; the package itself accepts a range.
TORCH ?= torch==2.13.0
# The Triton that goes with it, where there is one.
TRITON := $(if $(filter torch==2.13.0,$(TORCH)),"triton==3.7.1; sys_platform == 'linux'")
DEVICE ?= cpu
BIN := .venv/bin

.PHONY: run test lint docs bench versions torch-pin

run: .venv/.base
	$(BIN)/torchbeam $(ARGS)

test: .venv/.all
	$(BIN)/pytest -n 2 $(ARGS)

lint: .venv/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/python -m zensical build --clean --strict
	@echo "Open outputs/site/index.html"

bench: .venv/.all
	$(BIN)/python -m experiments.benchmarks.benchmark --device $(DEVICE) $(ARGS)

versions:
	PYTHON=$(PYTHON) .ci/versions $(ARGS)

torch-pin:
	@echo "$(TORCH)"

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install "$(TORCH)"
	$(BIN)/pip install -e ".[audio]"
	touch $@

.venv/.docs: .venv/.base
	$(BIN)/pip install -e ".[docs]"
	touch $@

.venv/.all: .venv/.base
	$(BIN)/pip install -e ".[all]" $(TRITON)
	touch $@ .venv/.docs
