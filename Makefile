PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-integration test-device test-cluster test-image lint docs install weights-murmur

demo: install
	$(BIN)/heartnet simulate --out runs/demo/sounds --preset binary --subjects 2
	$(BIN)/heartnet analyse runs/demo/sounds --plot --out runs/demo/plots
	$(BIN)/heartnet train

test: $(VENV)/.test
	$(BIN)/pytest -n auto

test-integration: $(VENV)/.test
	$(BIN)/pytest -n auto -m integration

test-device: $(VENV)/.test
	$(BIN)/pytest -n auto -m device

test-cluster: $(VENV)/.test
	$(BIN)/pytest -m cluster

test-image:
	.ci/test-image

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" sphinx-build --fail-on-warning --keep-going --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

# Rebuilds the shipped weights from the datasets in HEARTNET_DATA. The number of threads changes the rounding.
weights-murmur: install
	OMP_NUM_THREADS=1 $(BIN)/heartnet train experiment=murmur data=circor_physionet run_dir=runs/weights/murmur
	cp runs/weights/murmur/model/* heartnet/pretrained/murmur/

install: $(VENV)/.installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed $(if $(filter dev,$*),$(VENV)/.test $(VENV)/.docs)
