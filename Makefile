PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
GENERATOR := .venv/generator/installed
LOWEST := .venv/lowest/installed
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header \
	--no-annotate
# OpenBLAS's idle threads spin for a tenth of a second in each process that starts.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup \
	--no-loadscope-reorder

# Without cached bytecode, each of the many processes that start takes several times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install lowest demo test test-all faults lint bench validate lock

install: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epivigia needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing the locked dependencies into .venv (about a minute, once)"
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --no-compile --no-deps --require-hashes -r requirements.lock
	@$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

# openapi-python-client has an environment of its own, since it would hold back httpx and typer.
$(GENERATOR): requirements-generator.lock | $(INSTALLED)
	@$(PYTHON) -m venv --without-pip $(@D)
	@$(BIN)/pip --python $(@D)/bin/python install --quiet --no-compile --no-deps --require-hashes -r $<
	@touch $@

lowest: $(LOWEST)

# The service with every dependency at its lower bound. It runs the source in place, and so shares
# the compiled kernels.
$(LOWEST): requirements-lowest.lock | $(INSTALLED)
	@$(PYTHON) -m venv --clear --without-pip $(@D)
	@$(BIN)/pip --python $(@D)/bin/python install --quiet --no-compile --no-deps --require-hashes -r $<
	@$(BIN)/python -c 'import hatchling.build as build; build.build_editable("$(@D)")'
	@$(BIN)/pip --python $(@D)/bin/python install --quiet --no-deps $(@D)/*.whl
	@touch $@

node_modules/installed: package-lock.json
	npm ci --silent --no-audit --no-fund
	@touch $@

demo: install
	@$(BIN)/epivigia demo $(ARGS)

test: install
	$(PYTEST) -m "not slow" $(ARGS)

# With the long statistical and fault suites, and the checks of the tools themselves.
test-all: install $(GENERATOR) $(LOWEST) node_modules/installed
	$(PYTEST) $(ARGS)

# The fault suite at full length; `make test-all` runs it with a few kills.
KILLS ?= 100
faults: install
	TEST_KILLS=$(KILLS) $(BIN)/pytest -s tests/acceptance/test_faults.py

lint: install node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

# make bench SATSCAN=/path/to/SaTScanBatch also times SaTScan, and RELEASE=/path/to/epivigia
# an earlier release.
bench: install
	$(BIN)/python -m benchmarks $(if $(SATSCAN),--satscan $(SATSCAN)) \
		$(if $(RELEASE),--release $(RELEASE)) $(ARGS)

# Rewrites the tables of docs/validation.md.
validate: install
	$(BIN)/python -m validation $(ARGS)

# Needs uv. The image runs on the second file, and is built with the third.
# Run it after changing the dependencies in pyproject.toml.
lock:
	$(COMPILE) pyproject.toml --all-extras -o requirements.lock
	$(COMPILE) pyproject.toml --constraints requirements.lock -o requirements-service.lock
	echo hatchling | $(COMPILE) - --constraints requirements.lock -o requirements-build.lock
	$(COMPILE) pyproject.toml --resolution lowest-direct --upgrade -o requirements-lowest.lock
	echo openapi-python-client | $(COMPILE) - -o requirements-generator.lock
