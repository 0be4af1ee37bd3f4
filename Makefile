PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# RLlib pins this version, so the tests that meet Gymnasium run on it too
OLDEST_GYMNASIUM := 1.2.2
GYMNASIUM_TESTS := tests/envs/test_environments.py tests/envs/test_learners.py tests/envs/test_contracts.py tests/tasks/test_flat_forms.py \
	tests/tasks/test_flat_episodes.py tests/test_release.py
# Between them, these play every task, and tie the kernels to their readable twins
QUICK_TESTS := tests/test_release.py tests/config tests/kernels/test_kernels.py tests/kernels/test_sequential_kernels.py \
	tests/tasks/test_radio.py tests/tasks/test_scheduling_rules.py tests/evaluation/test_evaluation.py

# Many tests start Python anew, which without cached bytecode compiles the whole package each time
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo quick test lint docs lowest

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

quick: setup
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK_TESTS)

test: setup
	$(BIN)/pytest -q -n 2 --dist worksteal
	PYTHONPATH=$(CURDIR)/.venv/oldest $(BIN)/pytest -q -n 2 $(GYMNASIUM_TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/sphinx-build -q --fail-on-warning --fresh-env docs build/manual
	@echo "Open build/manual/index.html"

# The tests on the lowest version of every dependency. That torch is a download of several GB.
lowest:
	$(PYTHON) -m venv .venv/lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet -c .venv/lowest/pins.txt -e ".[cluster,pettingzoo,tensorboard]" hypothesis mpmath pytest-xdist sb3-contrib supersuit
	.venv/lowest/bin/pytest -q -n 2 -W ignore::DeprecationWarning -k "not torchrl and not minari"
