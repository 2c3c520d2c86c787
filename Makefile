PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-integration test-device test-cluster test-image lint docs install constraints
.PHONY: weights weights-hsmm weights-neural weights-murmur weights-screening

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

# Each weights-NAME rebuilds a shipped model from the datasets in HEARTNET_DATA. More threads would round differently.
REBUILD = OMP_NUM_THREADS=1 $(BIN)/heartnet $(1) run_dir=runs/$@ && cp runs/$@/model/* heartnet/pretrained/$(@:weights-%=%)
FIT_NEURAL = fit-segmenter sets.circor.patients=seen recipe.other_sounds=$(HEARTNET_DATA)/other_sounds

# The murmur and screening models hold a copy of the neural segmenter, so they come after it.
weights:
	$(MAKE) weights-hsmm weights-neural
	$(MAKE) weights-murmur weights-screening

weights-hsmm: install
	$(call REBUILD,fit-segmenter recipe=hsmm sets.circor.patients=seen)

weights-neural: install
	$(if $(HEARTNET_DATA),,$(error set HEARTNET_DATA to the folder that holds physionet2016, circor and other_sounds))
	OMP_NUM_THREADS=1 $(BIN)/heartnet $(FIT_NEURAL) recipe=neural run_dir=runs/$@-start
	$(call REBUILD,$(FIT_NEURAL) recipe=neural_finish recipe.start=runs/$@-start/model)

weights-murmur: install
	$(call REBUILD,train experiment=murmur data=circor_physionet data.patients=seen)

weights-screening: install
	$(call REBUILD,train experiment=screening data=circor_physionet data.patients=seen data.task=screening)

install: $(VENV)/.installed

# torch's build depends on the machine, so it is left free, along with the packages whose versions it dictates.
WITH_TORCH = torch|torchaudio|triton|nvidia-.*|cuda-.*|sympy|mpmath|setuptools

constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/python -m pip install --quiet '.[dev]'
	build/constraints/bin/python -m pip list --format freeze | grep -viE '^(heartnet|pip|$(WITH_TORCH))==' >constraints.txt
	rm -r build/constraints

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@ $(VENV)/.installed $(if $(filter dev,$*),$(VENV)/.test $(VENV)/.docs)
