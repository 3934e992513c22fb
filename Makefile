PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test versions lint docs

demo: .venv/product
	$(BIN)/swapsim sweep day-working --policy nearest,benders --evs 600,750,900 \
		--alpha 0.02,0.2 --runs 3 --out results/demo

quick: .venv/tests
	$(BIN)/python -m pytest -n 2 -m "not slow" --dist worksteal -q

test: .venv/tests
	$(BIN)/python -m pytest -n 2 --dist worksteal -q

# The quick tests, with no extra, at the lowest declared versions and at the newest.
versions:
	mkdir -p build
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z]*\)>=\([0-9a-z.]*\).*/\1==\2/p' pyproject.toml > build/lowest.txt
	echo > build/newest.txt
	set -e; for end in lowest newest; do \
		$(PYTHON) -m venv build/$$end; \
		build/$$end/bin/python -m pip install --quiet --upgrade --upgrade-strategy eager \
			--constraint build/$$end.txt -e ".[test-core]"; \
		build/$$end/bin/python -m pytest -n 2 -m "not slow" --dist worksteal -q; \
	done

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs

.venv/product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"swapsim needs Python 3.11 or later; name one, as in: make demo PYTHON=python3.12")'
	test -f $@ || $(PYTHON) -m venv --clear .venv  # an install that failed starts afresh
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/docs: .venv/product
	$(BIN)/python -m pip install --quiet -e ".[docs]"
	touch $@

.venv/tests: .venv/product
	$(BIN)/python -m pip install --quiet -e ".[test]"
	touch $@
