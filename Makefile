# Each target installs what it needs into .venv. Pass flags on with ARGS, as in: make run ARGS="--port 9000"

VENV ?= .venv
PYTHON ?= $(shell for name in python3 python python3.14 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: help run demo test check format stubs constraints

help:
	@sed -n 's/^\([a-z]*\):.*## /make \1: /p' Makefile

run: $(VENV)/has-base ## serve gRPC and HTTP on loopback, with the embedded store
	@LOGUCB_HTTP_PORT=$${LOGUCB_HTTP_PORT:-auto} exec $(BIN)/logucb serve $(ARGS)

demo: $(VENV)/has-base ## watch a server learn from simulated clicks
	@exec $(BIN)/logucb demo $(ARGS)

test: $(VENV)/has-test ## run the tests and the docstrings' examples on all cores
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal --doctest-modules \
		$(or $(ARGS),tests core service)

check: $(VENV)/has-dev ## check style, types, the proto, the generated stubs and the layering
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/buf lint
	for release in tests/surface/released/*; do $(BIN)/buf breaking --against $$release/protos.binpb || exit; done
	$(BIN)/python scripts/generate_stubs.py --check
	$(BIN)/mypy

format: $(VENV)/has-dev ## reformat the code
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

stubs: $(VENV)/has-dev ## regenerate the Python stubs from protos/
	$(BIN)/python scripts/generate_stubs.py

constraints: $(BIN)/pip ## pin the newest versions; use Python 3.11, whose pins suit later ones too
	$(INSTALL) --dry-run --ignore-installed --report $(VENV)/report.json ".[dev]"
	$(BIN)/python scripts/pin_versions.py $(VENV)/report.json constraints.txt

$(VENV)/has-base $(VENV)/has-test $(VENV)/has-dev: $(VENV)/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), which takes a minute the first time." >&2
	@$(INSTALL) --no-compile -c constraints.txt -e ".$(if $(filter base,$*),,[$*])"
	@touch $@ $(VENV)/has-base $(if $(filter dev,$*),$(VENV)/has-test)

# Debian's Python has no ensurepip until python3-venv is installed; the system's pip can stand in for it.
$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "logucb needs Python 3.11 or later: set PYTHON=/path/to/python" >&2; exit 1; }
	@$(PYTHON) -m venv $(VENV) || \
		{ $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; }
