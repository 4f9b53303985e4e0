# Where the Python tools and the Valkey peer are installed.
VENV ?= .venv
PYTHON := $(VENV)/bin/python
# Passed on to the server, pytest or the benchmark: make bench ARGS="speed --rounds 3"
ARGS ?=

.PHONY: run build test test-faults lint bench peers

run:
	cargo run --release --bin ochre-server -- $(ARGS)

build:
	cargo build --release --workspace

test: peers
	cargo build --workspace --all-targets
	cargo test --workspace
	$(PYTHON) -m pytest --numprocesses auto $(ARGS)

test-faults: peers
	cargo build --workspace
	PYTHONPATH=tests $(PYTHON) -m faults $(ARGS)

lint: $(VENV)/requirements.txt
	cargo fmt --check
	cargo clippy --workspace --all-targets -- -D warnings
	$(PYTHON) -m ruff check
	$(PYTHON) -m ruff format --check
	$(PYTHON) -m mypy

bench: build peers
	PYTHONPATH=tests $(PYTHON) -m bench $(ARGS)

peers: $(VENV)/requirements.txt
	tests/install-system-packages

# The copy records what is installed.
$(VENV)/requirements.txt: tests/requirements.txt
	test -x $(PYTHON) || python3 -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --requirement $<
	cp $< $@
