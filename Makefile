PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 4
# Not the training or the builds: they need PyTorch and the cross-compilers.
OLDEST_TESTS ?= tests --ignore tests/builds --ignore tests/micro \
	--ignore tests/host/ml/test_training.py --ignore tests/host/ml/test_training_parts.py -m 'not install'

BUILD_INPUTS := pyproject.toml setup.py $(wildcard shared/kernels/*.[ch]) shared/kernels/build.py
TEST_PROGRAMS := $(if $(filter true,$(CI)),age git mosquitto mosquitto_sub postgresql chromium faketime pulseaudio systemd-analyze udevadm dbus-daemon libnm duk fonts arm)
ARM := $(foreach each,arm64 armhf,$(VENV)/arm/$(each)/ready)
MICROPYTHON := $(if $(filter true,$(CI)),$(VENV)/bin/micropython)
NGINX := $(if $(filter true,$(CI)),$(VENV)/bin/nginx)

OLDEST := $(VENV)/oldest
OLD_SQLITES := $(if $(filter true,$(CI)),$(foreach each,3.32.3 3.33.0,$(VENV)/sqlite-$(each)/lib))

.PHONY: demo test test-oldest lint bench fuzz arm test-programs

demo: $(VENV)/installed-host
	@$(VENV)/bin/lungwatch demo

# Many tests wait on processes, which start much faster from cached bytecode. The cores are all
# busy, so the numeric libraries' own threads would only spin.
test: test-programs $(VENV)/installed-dev $(MICROPYTHON) $(NGINX) $(OLD_SQLITES) $(if $(filter true,$(CI)),$(ARM))
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(VENV)/bin/python -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

# With the lowest version that pyproject.toml allows of each library that Lungwatch itself needs.
test-oldest: test-programs $(VENV)/installed-oldest
	$(VENV)/bin/uv venv --quiet --clear --python $(VENV)/bin/python $(OLDEST)
	$(VENV)/bin/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct \
		--editable '.[device,flow,host,postgres]' 'PyWavelets>=1.7'
	$(VENV)/bin/uv pip install --quiet --python $(OLDEST) --editable '.[test]'
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(OLDEST)/bin/python -m pytest -n $(WORKERS) --dist loadfile $(OLDEST_TESTS)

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

# Not from apt, whose package starts a web server on port 80.
$(VENV)/bin/nginx: | $(VENV)/bin/pip
	micromamba create -qy -p $(abspath $(VENV))/nginx -c conda-forge nginx
	ln -sf ../nginx/sbin/nginx $@

# The oldest that the host works on, and the one before it.
$(VENV)/sqlite-%/lib: | $(VENV)/bin/pip
	micromamba create -qy -p $(abspath $(@D)) -c conda-forge --no-deps sqlite=$*

$(VENV)/bin/pip:
	@PYTHON="$(PYTHON)" deploy/prerequisites
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: $(BUILD_INPUTS) | $(VENV)/bin/pip
	@PYTHON="$(PYTHON)" deploy/prerequisites $(if $(filter dev,$*),portaudio)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	@touch $@
