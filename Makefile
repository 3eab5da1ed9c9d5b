PYTHON ?= python3
BIN := .venv/bin
PIP := install --quiet --disable-pip-version-check
INSTALL := $(BIN)/pip $(PIP) --constraint constraints.txt
# How many inputs `make fuzz` gives to each test.
EXAMPLES ?= 10000
# Where possible, as every test's journal waits for the disk.
IN_MEMORY := $(if $(wildcard /dev/shm),TMPDIR=/dev/shm)
QUICK := --quiet --numprocesses auto --dist worksteal --ignore tests/e2e -m 'not slow'
FLOORS := .venv-floors

.PHONY: demo quick test floors fuzz lint docs bench constraints

demo: .venv/.run
	$(BIN)/osysd demo

quick: .venv/.dev
	$(IN_MEMORY) $(BIN)/pytest $(QUICK)

# End-to-end tests run alone: their servers keep real deadlines, which a busy machine would miss.
test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist worksteal --ignore tests/e2e
	$(BIN)/pytest tests/e2e

# The quick tests and those of TLS, the console and the SQL drivers, on the lowest versions that pyproject.toml allows.
floors: $(FLOORS)/.installed
	$(IN_MEMORY) $(FLOORS)/bin/pytest $(QUICK)
	$(FLOORS)/bin/pytest --quiet $$(grep -l trustme tests/e2e/test_*.py) tests/e2e/test_tools.py \
		-k 'certificate or tls or https or console_completes'
	$(FLOORS)/bin/pytest --quiet tests/e2e/test_sql_sink.py -k 'text_stays_text or set_aside or lost_commit'

fuzz: .venv/.dev
	FUZZ_EXAMPLES=$(EXAMPLES) $(BIN)/pytest --numprocesses auto --timeout 0 tests/fuzz

lint: .venv/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tools/check_imports.py
	node_modules/.bin/eslint --max-warnings 0

bench: .venv/.dev
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m bench $(ONLY)

docs: .venv/.run
	$(BIN)/osysd reference > docs/commands.md

# Pins the newest versions that pyproject.toml allows, as a new environment gets them.
constraints:
	set -e; new=$$(mktemp -d); trap 'rm -rf "$$new"' EXIT; \
	$(PYTHON) -m venv "$$new"; \
	"$$new/bin/pip" $(PIP) '.[dev,bench]'; \
	echo '# What `make` and CI install. `make constraints` writes this file.' > "$$new/pins"; \
	"$$new/bin/pip" freeze --exclude osysd >> "$$new/pins"; \
	cp "$$new/pins" constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/.run

$(FLOORS)/.installed: pyproject.toml constraints.txt tools/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tools/floors.py > $(FLOORS)/requirements.txt
	$(FLOORS)/bin/pip $(PIP) --requirement $(FLOORS)/requirements.txt --editable .
	touch $@

node_modules/.installed: package.json package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund
	touch $@
