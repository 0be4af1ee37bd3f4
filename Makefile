PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# RLlib pins this version, so the tests that meet Gymnasium run on it too
OLDEST_GYMNASIUM := 1.2.2
GYMNASIUM_TESTS := tests/test_environments.py tests/test_flat_forms.py tests/test_learners.py tests/test_release.py

.PHONY: setup demo test lint

setup: .venv/with-tools

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) -c constraints.txt -e .
	touch $@

.venv/with-tools: .venv/installed
	$(PIP) -c constraints.txt -e ".[dev]"
	$(PIP) --no-deps --upgrade --target .venv/oldest gymnasium==$(OLDEST_GYMNASIUM)
	touch $@

demo: .venv/installed
	$(BIN)/sdenv demo

test: setup
	$(BIN)/pytest -q -n 2
	PYTHONPATH=$(CURDIR)/.venv/oldest $(BIN)/pytest -q -n 2 $(GYMNASIUM_TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
