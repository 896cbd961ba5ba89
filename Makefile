PYTHON ?= python3
BIN := .venv/bin
PYTHON_SUITS = $(shell $(PYTHON) -c 'import sys; print("yes" if (3, 11) <= sys.version_info < (3, 15) else "")')
WRONG_PYTHON = subcal needs Python 3.11 to 3.14, and $(PYTHON) is not one. Name another, as in: make report PYTHON=python3.14

.PHONY: report test lowest reports notebooks bench

report: .venv/has-subcal
	$(BIN)/subcal report

test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python scripts/check_lowest.py
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses logical --maxprocesses 4

lowest: .venv/has-test
	$(BIN)/python scripts/check_lowest.py

reports: .venv/has-subcal
	$(BIN)/python scripts/render_reports.py

notebooks: .venv/has-subcal
	$(BIN)/python scripts/execute_notebooks.py

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(SIR3)

.venv/has-subcal: pyproject.toml
	$(if $(PYTHON_SUITS),,$(error $(WRONG_PYTHON)))
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-subcal
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
