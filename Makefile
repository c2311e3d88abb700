PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NEWEST ?= .venv-newest
EXTRAS := dev,docs,mujoco,onnx,optimal,slurm,tensorboard,workspace
PYTEST := -m pytest -q -n 2 --dist loadfile
NEWEST_TESTS := agents tuned_path own_networks export wandb format_1 install

.PHONY: demo test test-quick test-long test-newest lint docs install

demo: install
	$(BIN)/python -m adr.train env=flexible agent=td7 perturb=gyro_noise

test: install
	$(BIN)/python $(PYTEST) -m "not long"

test-quick: install
	$(BIN)/python $(PYTEST) -m "not slow and not long"

test-long: install
	$(BIN)/python $(PYTEST) -m long

# What `pip install .` gives today: the newest versions that pyproject.toml allows.
test-newest:
	$(PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install -q --upgrade --upgrade-strategy eager -e ".[$(EXTRAS)]"
	$(NEWEST)/bin/python $(PYTEST) -m "not long" $(NEWEST_TESTS:%=tests/test_%.py)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The site, in build/site. A broken link or anchor is an error.
docs: install
	$(BIN)/python -m manual
	$(BIN)/sphinx-build -q -n -W --keep-going -c docs/site -d build/doctrees . build/site

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[$(EXTRAS)]"
	touch $@
