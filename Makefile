PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: bench test lint wheel

bench: $(VENV)/.installed
	$(BIN)/lookahead-gym bench

test: $(VENV)/.installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.installed
	$(BIN)/python -m build --outdir dist

$(VENV)/.installed: pyproject.toml constraints.txt tests/games.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[sb3,cluster,dev,docs]"
	$(BIN)/pip install --quiet --no-deps --requirement tests/games.txt
	touch $@
