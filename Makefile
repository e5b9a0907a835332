PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
KERNEL_TESTS := tests/model tests/envs tests/exogenous tests/planning tests/toolkit tests/agents/test_model_learner.py tests/systems/test_operations.py \
	tests/agents/test_searches.py $(addprefix tests/problems/test_,tetris.py box_packing.py caching.py)

.PHONY: bench bytecode quick test test-bounds lint docs wheel

bench: $(VENV)/.installed
	$(BIN)/lookahead-gym bench

quick: bytecode
	$(PYTEST) -m "not slow"

test: bytecode
	$(PYTEST)

# The kernels index without bounds checks. This compiles them with checks, and caches those apart.
test-bounds: $(VENV)/.installed
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(KERNEL_TESTS)

# The tests start many interpreters. Under PYTHONDONTWRITEBYTECODE each would compile the package.
bytecode: $(VENV)/.installed
	$(BIN)/python -m compileall -q -j 0 --invalidation-mode checked-hash lookahead_gym agents tests/support

docs: $(VENV)/.installed
	$(BIN)/sphinx-build --fail-on-warning --keep-going --quiet docs docs/_build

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
