# Every target creates the environment that it needs in .venv. Choose the interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# uv takes seconds where pip takes minutes, but only pip knows a mirror that is set up for pip alone.
install = $(PIP) uv && $(BIN)/python -m uv pip install --quiet --python $(BIN)/python -c constraints.txt -e "$(1)" \
	|| $(PIP) -e "$(1)"
# The work runs in parallel processes, so threads inside each would only compete.
export OPENBLAS_NUM_THREADS = 1
# Without cached bytecode, every kernel would compile its libraries again.
unexport PYTHONDONTWRITEBYTECODE
EVERYTHING := .[cluster,dev]

.PHONY: reports lab test test-install test-browser lint bench figures notebooks docs constraints upgrade

reports: .venv/installed
	$(BIN)/python -m demography run

lab: .venv/installed
	$(BIN)/python -m demography lab notebooks

# glibc would hand each large array's memory back to the system, and then spend time on asking for it again.
test: export MALLOC_MMAP_THRESHOLD_ = 32000000
test: export MALLOC_TRIM_THRESHOLD_ = 256000000
test: .venv/installed-dev
	$(BIN)/python -m pytest --nbval --nbval-current-env -n auto --dist loadscope

# INSTALLS chooses some of these tests by name.
test-install: .venv/installed-dev
	$(BIN)/python -m pytest tests/test_*.py -m install -k "$(INSTALLS)"

test-browser: .venv/installed-dev
	$(BIN)/python -m pytest tests/test_*.py -m browser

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

# One file of pins serves every system and every supported Python. `constraints` keeps each pin that pyproject.toml
# still allows, and `upgrade` moves them forward. After either, `make test-install` checks that they all have wheels.
constraints upgrade: .venv/installed-dev
	$(BIN)/python -m uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --fork-strategy fewest \
		--only-binary :all: --no-header --no-annotate --quiet $(if $(filter upgrade,$@),--upgrade) --output-file constraints.txt

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; (3, 11) <= sys.version_info < (3, 16) or sys.exit('This is Python %d.%d. Name one from 3.11 to 3.15: make PYTHON=python3.13' % sys.version_info[:2])"
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(call install,.)
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(call install,$(EVERYTHING))
	touch .venv/installed $@
