PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve test lint install

demo: .venv/installed
	$(BIN)/nabz demo $(ARGS)

serve: .venv/installed
	$(BIN)/nabz serve $(ARGS)

install: .venv/installed

test: .venv/installed-test
	$(BIN)/pytest $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Nabz needs Python 3.11 or later" * (sys.version_info < (3, 11)) or 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

# One stamp per extra: test, lint, benchmark or train.
.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ .venv/installed
