PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve quick test lint install

demo: .venv/compiled
	$(BIN)/nabz demo $(ARGS)

serve: .venv/compiled
	$(BIN)/nabz serve $(ARGS)

install: .venv/compiled

quick: .venv/installed-test .venv/compiled
	$(BIN)/pytest --numprocesses=2 --quick $(ARGS)

test: .venv/installed-test .venv/compiled
	$(BIN)/pytest --numprocesses=2 $(ARGS)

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

# Numba notices a change only in a function's own file, so any change to ecg/ clears its cache.
.venv/compiled: $(shell find ecg -name '*.py') .venv/installed
	@echo "Compiling the analysis"
	@find ecg -name '*.nb[ic]' -delete
	@$(BIN)/python -m ecg.warm_up
	@touch $@

# One stamp per extra (test, lint, benchmark or train), or per list of them with commas.
.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ .venv/installed
