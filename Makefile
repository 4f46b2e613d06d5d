PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve test lint floors

demo: .venv/.has-base
	$(BIN)/cutplane demo

serve: .venv/.has-base
	$(BIN)/cutplane serve

test: .venv/.has-test
	$(BIN)/pytest -q -n 3

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The commands and the service, on the oldest version of each dependency that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear .venv/floors
	sed -n '/^dependencies/,/^]/s/^ *"\([^",]*\).*/\1/p' pyproject.toml | sed 's/>=/==/' > .venv/floors/oldest.txt
	.venv/floors/bin/pip install -q --no-compile -r .venv/floors/oldest.txt -e . pytest trustme
	.venv/floors/bin/pytest -q tests/cutplane/cli/test_jobs.py tests/oracle_clients/test_client.py

.venv/.has-base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/.has-%: .venv/.has-base
	$(BIN)/pip install -q --no-compile -c constraints.txt -e '.[$*]'
	touch $@
