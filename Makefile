PYTHON ?= python3
VENV ?= .venv

BUILD_INPUTS := pyproject.toml setup.py $(wildcard shared/kernels/*.[ch]) shared/kernels/build.py
TEST_PROGRAMS := $(if $(filter true,$(CI)),git mosquitto chromium)

.PHONY: demo test lint test-programs

demo: $(VENV)/installed-host
	@$(VENV)/bin/lungwatch demo

test: test-programs $(VENV)/installed-dev
	$(VENV)/bin/python -m pytest

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict
	$(VENV)/bin/lint-imports

test-programs:
	@PYTHON="$(PYTHON)" deploy/prerequisites $(TEST_PROGRAMS)

$(VENV)/installed-%: $(BUILD_INPUTS)
	@PYTHON="$(PYTHON)" deploy/prerequisites
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
