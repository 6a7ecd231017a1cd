PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 4

BUILD_INPUTS := pyproject.toml setup.py $(wildcard shared/kernels/*.[ch]) shared/kernels/build.py
TEST_PROGRAMS := $(if $(filter true,$(CI)),git mosquitto mosquitto_sub postgresql chromium faketime pulseaudio systemd-analyze udevadm)
MICROPYTHON := $(if $(filter true,$(CI)),$(VENV)/bin/micropython)

.PHONY: demo test lint test-programs

demo: $(VENV)/installed-host
	@$(VENV)/bin/lungwatch demo

# Many tests wait on processes, which start much faster from cached bytecode. The cores are all
# busy, so the numeric libraries' own threads would only spin.
test: test-programs $(VENV)/installed-dev $(MICROPYTHON)
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(VENV)/bin/python -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict
	$(VENV)/bin/lint-imports

test-programs:
	@PYTHON="$(PYTHON)" deploy/prerequisites $(TEST_PROGRAMS)

# Debian 12 has no package of it.
$(VENV)/bin/micropython: | $(VENV)/installed-dev
	command -v micropython || micromamba create -qy -p $(abspath $(VENV))/conda -c conda-forge micropython
	ln -sf "$$(command -v micropython || echo ../conda/bin/micropython)" $@

$(VENV)/installed-%: $(BUILD_INPUTS)
	@PYTHON="$(PYTHON)" deploy/prerequisites $(if $(filter dev,$*),portaudio)
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	@touch $@
