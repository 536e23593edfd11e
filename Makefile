# Each target makes what it needs, in a local virtual environment. To use another Python:
#   make test PYTHON=python3.12 VENV=.venv312
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test pairs test-arviz test-other-stack lint docs notebooks validation benchmark same-outputs beside study plan-keys wheel-check

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: $(VENV)/.package
	$(BIN)/bayes-mrct demo

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

test: lint
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

pairs: $(VENV)/.test
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --all-pairs tests/options/test_pairs.py

# Byte-compiling all of the libraries would take longer than these tests.
$(VENV)/.arviz: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable . pytest
	touch $@

test-arviz: $(VENV)/.arviz
	$(BIN)/pytest --quiet tests/fitting/test_arviz_workflow.py

test-other-stack:
	$(PYTHON) -m tools.other_stack

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --quiet docs site

notebooks: $(VENV)/.notebooks
	$(BIN)/python -m tools.run_notebooks

validation: $(VENV)/.test
	$(BIN)/python -m validation $(ONLY)

benchmark: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ONLY)

same-outputs: $(VENV)/.test
	$(BIN)/python -m tools.compare_outputs $(COMMIT) $(ONLY)

beside: $(VENV)/.test
	$(BIN)/python -m benchmarks.beside $(COMMIT) $(ONLY)

study: $(VENV)/.test
	$(BIN)/python -m studies.$(NAME) $(ARGS)

plan-keys: $(VENV)/.test
	$(BIN)/python -m tools.plan_keys

wheel-check:
	$(PYTHON) -m tools.check_installation
