PYTHON ?= python3
BIN := .venv/bin
# The tests' workers fill the cores, and the many interpreters that they start share bytecode.
TESTING := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=

.PHONY: run figures test test-oldest docs benchmark

run: .venv/installed
	$(BIN)/metasrm-run env=linear alg=bmeta

figures: .venv/installed
	$(BIN)/metasrm-figures paper

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(TESTING) $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# Old libraries warn of one another, so those warnings are no errors here.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >.venv-oldest/pins
	echo 'optuna==4.0' >>.venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins --editable '.[dev]'
	$(TESTING) .venv-oldest/bin/pytest -n auto --maxprocesses 4 --dist worksteal \
		-W ignore::DeprecationWarning -W ignore::FutureWarning

docs: .venv/installed-docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir .docs_cache -E . site

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[mnist]'
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
