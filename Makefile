PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/product
	$(BIN)/swapsim run day --policy unaided --policy nearest --policy benders --policy posted --out results/demo

test: .venv/tests
	$(BIN)/python -m pytest -n 2 --dist worksteal -q

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/tests: .venv/product
	$(BIN)/python -m pip install --quiet -e ".[test]"
	touch $@
