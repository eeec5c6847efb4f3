PYTHON ?= python3
BIN := .venv/bin
# The tests' workers fill the cores, and the many interpreters that they start share bytecode.
TESTING := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
SPHINX_FLAGS := --quiet --fail-on-warning --fresh-env --conf-dir docs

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

# Every lower bound in pyproject.toml becomes a pin, those of the extras too.
# Old libraries warn of one another, so those warnings are no errors here. mypy is left out, since
# the type stubs of an old NumPy are less exact.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	grep -oE '[A-Za-z0-9_.-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' >.venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins --editable '.[dev,docs,benchmark]'
	.venv-oldest/bin/ruff check .
	.venv-oldest/bin/ruff format --check .
	.venv-oldest/bin/sphinx-build $(SPHINX_FLAGS) --doctree-dir .venv-oldest/doctrees . .venv-oldest/site
	$(TESTING) .venv-oldest/bin/pytest -n auto --maxprocesses 4 --dist worksteal \
		-W ignore::DeprecationWarning -W ignore::FutureWarning

docs: .venv/installed-docs
	rm -rf site
	$(BIN)/sphinx-build $(SPHINX_FLAGS) --doctree-dir .docs_cache . site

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
