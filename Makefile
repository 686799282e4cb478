# Every target does its own set-up. Set-up talks on stderr, so `make -s demo ARGS=--json` prints JSON alone.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
# Many tests mostly wait for Kafka, so this may exceed the number of cores.
JOBS ?= 3

.PHONY: demo test soak bench findings lint setup schemas lock

demo: setup
	@$(BIN)/stopcert demo $(ARGS)

test: setup
	$(BIN)/pytest -n $(JOBS) --dist loadgroup --no-loadscope-reorder $(ARGS)

soak: setup
	$(BIN)/python -m tests.faults.soak $(ARGS)

bench: setup
	$(BIN)/python -m benchmarks $(ARGS)

findings: .venv/installed
	$(BIN)/python docs/experts/findings/experiments.py ../shared/data/reviews docs/experts $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

setup: .venv/installed
	@$(BIN)/python -m stopcert.local.setup

schemas: .venv/installed
	$(BIN)/python schemas/generate.py

# Needs uv. Keeps the pinned versions unless ARGS=--upgrade.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --generate-hashes \
		--custom-compile-command 'make lock' --quiet -o requirements.lock $(ARGS)

.venv/installed: pyproject.toml requirements.lock
	@test -n "$(PYTHON)" || { echo "stopcert needs Python 3.11 or later. Install it, or name it: make PYTHON=/path/to/python" >&2; exit 1; }
	@echo "Installing the locked dependencies into .venv" >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv >&2
	@$(BIN)/pip install --quiet --require-hashes -r requirements.lock >&2
	@$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable . >&2
	@$(BIN)/python -m compileall -q stream >&2
	@touch $@
