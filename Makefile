PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# Tests and studies already use every core, and make and drop thousands of large tables. So BLAS
# gets one thread, and glibc keeps freed memory and does not fault it in again.
QUICK := OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=500000000
PYTEST := $(QUICK) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# Prism, Flink, Kafka, Debezium and the Python that matches them. Nothing of theirs lies in the checkout.
export BEAM_LP_CACHE ?= $(HOME)/.cache/beam-lp

.PHONY: demo docs test test-long test-install test-oldest test-runners runners lint fuzz bench bench-quick bench-runners soak accuracy

demo: $(VENV)/.demo
	@echo "The first run compiles the sketches, which takes up to a minute."
	@$(BIN)/python pipelines/example_files.py
	@$(BIN)/python pipelines/baby_names.py

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs
	@echo "Open build/docs/index.html"

test: $(VENV)/.demo $(VENV)/.test
	$(PYTEST) -m 'not long'

test-long: $(VENV)/.demo $(VENV)/.test
	$(PYTEST) -m long

test-install:
	PYTHON=$(PYTHON) tests/install.sh

test-oldest:
	PIP_CONSTRAINT=$(CURDIR)/tests/oldest.txt NUMBA_CACHE_DIR=build/oldest/kernels \
	  $(MAKE) test test-long VENV=build/oldest

fuzz: $(VENV)/.test $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz sketch
	$(BIN)/python -m tests.fuzz text
	$(BIN)/python -m tests.fuzz array
	$(BIN)/python -m tests.fuzz packed
	$(BIN)/python -m tests.fuzz avro
	$(BIN)/python -m tests.fuzz cell
	$(BIN)/python -m tests.fuzz where
	$(BIN)/python -m tests.fuzz change

runners:
	PYTHON=$(PYTHON) tests/runners/setup.sh $(BEAM_LP_CACHE)

test-runners: runners
	tests/runners/python.sh -m pytest -q --disable-warnings tests/runners

bench-runners: runners
	tests/runners/python.sh -m benchmarks.flink_speed
	tests/runners/python.sh -m benchmarks.kafka_speed

soak: runners
	tests/runners/python.sh -m benchmarks.soak

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed

bench-quick: $(VENV)/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed quick

accuracy: $(VENV)/.bench
	$(QUICK) $(BIN)/python -m benchmarks.accuracy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "beam-lp needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra in pyproject.toml.
$(addprefix $(VENV)/., demo docs test lint fuzz bench): $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

# Two pips must not write to one environment at once.
.NOTPARALLEL:
