PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-system lint benchmark

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/drto demo

test: install
	$(BIN)/pytest -n 2 --dist worksteal

test-system: install
	$(BIN)/pytest -m system

benchmark: install
	$(BIN)/python -m compileall -q drto
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.whole_path

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
