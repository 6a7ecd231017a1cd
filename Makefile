PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 4

BUILD_INPUTS := pyproject.toml setup.py $(wildcard shared/kernels/*.[ch]) shared/kernels/build.py
TEST_PROGRAMS := $(if $(filter true,$(CI)),age git mosquitto mosquitto_sub postgresql chromium faketime pulseaudio systemd-analyze udevadm arm)
ARM := $(foreach each,arm64 armhf,$(VENV)/arm/$(each)/ready)
MICROPYTHON := $(if $(filter true,$(CI)),$(VENV)/bin/micropython)

.PHONY: demo test lint bench fuzz arm test-programs

demo: $(VENV)/installed-host
	@$(VENV)/bin/lungwatch demo

# Many tests wait on processes, which start much faster from cached bytecode. The cores are all
# busy, so the numeric libraries' own threads would only spin.
test: test-programs $(VENV)/installed-dev $(MICROPYTHON) $(if $(filter true,$(CI)),$(ARM))
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(VENV)/bin/python -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict
	$(VENV)/bin/lint-imports

bench: $(VENV)/installed-dev $(VENV)/installed-bench
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1 $(VENV)/bin/python -m tests.benchmarks.speed

fuzz: $(VENV)/installed-dev $(VENV)/installed-fuzz
	$(VENV)/bin/python -m tests.fuzz $(FUZZ)

arm: $(ARM)

$(VENV)/arm/msgspec.tar.gz: | $(VENV)/bin/pip
	@PYTHON="$(PYTHON)" deploy/prerequisites arm
	$(VENV)/bin/python -m pip download --quiet --disable-pip-version-check --no-deps --no-binary msgspec --dest $(@D) msgspec
	mv $(@D)/msgspec-*.tar.gz $@

$(VENV)/arm/%/ready: $(VENV)/arm/msgspec.tar.gz tests/builds/arm-userland
	tests/builds/arm-userland $* $(@D) $<

test-programs:
	@PYTHON="$(PYTHON)" deploy/prerequisites $(TEST_PROGRAMS)

# Debian 12 has no package of it.
$(VENV)/bin/micropython: | $(VENV)/installed-dev
	command -v micropython || micromamba create -qy -p $(abspath $(VENV))/conda -c conda-forge micropython
	ln -sf "$$(command -v micropython || echo ../conda/bin/micropython)" $@

$(VENV)/bin/pip:
	@PYTHON="$(PYTHON)" deploy/prerequisites
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: $(BUILD_INPUTS) | $(VENV)/bin/pip
	@PYTHON="$(PYTHON)" deploy/prerequisites $(if $(filter dev,$*),portaudio)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	@touch $@
