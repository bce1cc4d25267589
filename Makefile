PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CONSTRAINTS = constraints.txt
# Goes in front of whatever starts Ray, to run that in a sandbox: make test WRAP=...
WRAP ?=
COMMA = ,
RIG_TESTS ?= lost_worker a_killed_driver left_alone

.PHONY: quickstart install test test-oldest lint bench test-cluster reproduction benchmarks reference tutorials constraints

quickstart: $(VENV)/installed
	$(WRAP) $(BIN)/ccpso run quick
	@echo "Its figures are in results/quick/figures/, and in this report:"
	@$(BIN)/ccpso report results/quick

install: $(VENV)/installed-test

# The tests start hundreds of interpreters, which should not each compile the source. Three at a time, since many wait.
# A file's tests stay in one process, so that its fixtures and imports are paid for once.
test: $(VENV)/installed-test
	$(BIN)/python -m compileall -q algorithms ccpso experiments runner
	$(WRAP) $(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

# With each dependency at the lower end of its range in pyproject.toml.
test-oldest:
	mkdir -p build
	grep -o '"[a-z0-9-]*>=[0-9.]*' pyproject.toml | sed 's/"//; s/>=/==/' | grep -v '^=' > build/oldest.txt
	$(MAKE) test VENV=.venv-oldest CONSTRAINTS=build/oldest.txt

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Rewrites the timings in docs/evidence/. benchmarks/speed/__main__.py lists the PARTS.
bench: .venv-bench/installed-bench
	$(WRAP) .venv-bench/bin/python -m benchmarks.speed $(PARTS)

test-cluster: $(VENV)/installed-test
	bash tests/cluster/prepare.sh $(BIN)/python
	for test in $(RIG_TESTS); do \
	  unshare --net --pid --fork --mount-proc --kill-child $(BIN)/pytest -s tests/cluster/launcher_on_the_rig.py -k $$test || exit; \
	done
	bash tests/cluster/slurm/prepare.sh
	$(BIN)/pytest tests/cluster/slurm/scripts_on_the_rig.py

reproduction: $(VENV)/installed
	$(BIN)/python -m benchmarks.reproduction $(RESULTS)

benchmarks: $(VENV)/installed
	$(BIN)/python -m benchmarks.quality $(RESULTS)
	$(BIN)/python -m benchmarks.portfolio
	$(BIN)/python -m benchmarks.fitting
	$(BIN)/python -m benchmarks.constraints
	$(BIN)/python -m benchmarks.workers

reference: $(VENV)/installed
	$(BIN)/python -m benchmarks.manual reference

# Follows the README and the tutorials, and puts what they print and draw into their pages. PAGES=README.md does one.
tutorials: $(VENV)/installed
	$(WRAP) $(BIN)/python -m benchmarks.manual tutorials $(PAGES)

# Pins the newest versions that the ranges in pyproject.toml allow. Use the oldest supported Python.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet ".[aws,bench,cec,coco,test]"
	(echo "# Written by: make constraints"; build/pins/bin/pip freeze --exclude ccpso) > constraints.txt

define install
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ccpso needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --constraint $(CONSTRAINTS) --editable "$(1)"
	touch $@
endef

$(VENV)/installed: pyproject.toml constraints.txt
	$(call install,.)

$(VENV)/installed-test: pyproject.toml constraints.txt
	$(call install,.[test])
	touch $(VENV)/installed

.venv-bench/installed-bench: pyproject.toml constraints.txt
	$(call install,.[bench$(COMMA)cec$(COMMA)coco])
