PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test lint docs

demo: .venv/product
	$(BIN)/swapsim run day --policy unaided --policy nearest --policy benders --policy posted --out results/demo

quick: .venv/tests
	$(BIN)/python -m pytest -n 2 -m "not slow" --dist worksteal -q

test: .venv/tests
	$(BIN)/python -m pytest -n 2 --dist worksteal -q

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/docs: .venv/product
	$(BIN)/python -m pip install --quiet -e ".[docs]"
	touch $@

.venv/tests: .venv/product
	$(BIN)/python -m pip install --quiet -e ".[test]"
	touch $@
