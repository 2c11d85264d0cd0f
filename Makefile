PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header \
	--no-annotate pyproject.toml

# Without cached bytecode, each of the many processes that start takes several times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test faults lint bench validate lock

install: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epivigia needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing the locked dependencies into .venv (about a minute, once)"
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --no-compile --no-deps --require-hashes -r requirements.lock
	@$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

demo: install
	@$(BIN)/epivigia demo $(ARGS)

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

# The fault suite at full length; `make test` runs it with a few kills.
faults: install
	TEST_KILLS=100 $(BIN)/pytest -s tests/acceptance/test_faults.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# make bench SATSCAN=/path/to/SaTScanBatch also times SaTScan.
bench: install
	$(BIN)/python -m benchmarks $(if $(SATSCAN),--satscan $(SATSCAN)) $(ARGS)

# Rewrites the tables of docs/validation.md.
validate: install
	$(BIN)/python -m validation $(ARGS)

# Needs uv. The second file, for the image, is the first without the development tools.
# Run it after changing the dependencies in pyproject.toml.
lock:
	$(COMPILE) --all-extras -o requirements.lock
	$(COMPILE) --constraints requirements.lock -o requirements-service.lock
