# Every target creates the environment that it needs in .venv. Choose the interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The work runs in parallel processes, so threads inside each would only compete.
export OPENBLAS_NUM_THREADS = 1

.PHONY: reports lab test test-install test-browser lint bench figures notebooks docs constraints

reports: .venv/installed
	$(BIN)/python -m demography run

lab: .venv/installed
	$(BIN)/python -m demography lab notebooks

test: .venv/installed-dev
	$(BIN)/python -m pytest --nbval --nbval-current-env -n auto --dist loadscope

test-install test-browser: test-%: .venv/installed-dev
	$(BIN)/python -m pytest tests -m $*

lint: .venv/installed-dev
	$(BIN)/python -m ruff check
	$(BIN)/python -m ruff format --check
	$(BIN)/python -m mypy

bench: .venv/installed-dev
	$(BIN)/python -m pytest tests/benchmarks -m benchmark -q

figures: reports
	$(BIN)/python scripts/collect_figures.py

notebooks: .venv/installed
	$(BIN)/python scripts/store_outputs.py

docs: .venv/installed
	$(BIN)/python scripts/write_reference.py

# Needs uv. One set of pins serves every system and every supported Python.
constraints:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --fork-strategy fewest \
		--no-header --no-annotate --quiet --upgrade --output-file constraints.txt

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('This is Python %d.%d. Name a newer one, 3.11 or later: make PYTHON=python3.12' % sys.version_info[:2])"
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) -e ".[dev,cluster]"
	touch .venv/installed $@
