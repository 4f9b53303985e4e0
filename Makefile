# Where the Python tools and the current Redis and Valkey are installed.
VENV ?= .venv
PYTHON := $(VENV)/bin/python
# Passed on to the server, pytest or the benchmark: make bench ARGS="speed --rounds 3"
ARGS ?=
# Many tests spend their time waiting, so there are more of these than cores.
WORKERS ?= $(shell expr $$(nproc) + 2)
# The cargo profile of `dist` and `image`: release or dev.
PROFILE ?= release
export IMAGE ?= ochre:local
# Passed on to docker build: make image IMAGE_FLAGS="--build-arg RUNTIME_IMAGE=ubuntu:24.04"
IMAGE_FLAGS ?=
COMPOSE ?= $(if $(shell docker compose version 2>/dev/null),docker compose,docker-compose)

TARGET := $(or $(CARGO_TARGET_DIR),target)
BUILT := $(TARGET)/$(PROFILE:dev=debug)
DIST_NAME := ochre-$(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)-$(shell uname -m)-linux
DIST_DIR ?= $(TARGET)/dist
# The commit of the last release, which today's server must replicate with.
LAST_RELEASE := 8e0197703d1ec681c968c292b4d241ab1e01e21d
STACKS := standalone sentinel cluster

.PHONY: run build test test-faults test-soak lint fuzz miri simulate bench peers last-release
.PHONY: dist image test-deploy $(STACKS:%=up-%) $(STACKS:%=down-%)

run:
	cargo run --release --bin ochre-server -- $(ARGS)

build:
	cargo build --release --workspace

test: peers
	cargo build --workspace --all-targets
	cargo test --workspace
	$(MAKE) last-release
	$(PYTHON) -m pytest --numprocesses $(WORKERS) $(ARGS)

test-faults: peers
	cargo build --workspace
	PYTHONPATH=tests $(PYTHON) -m faults $(ARGS)

test-soak: build peers
	PYTHONPATH=tests $(PYTHON) -m soak $(ARGS)

test-deploy: peers
	COMPOSE="$(COMPOSE)" PYTHONPATH=tests $(PYTHON) -m deploy $(ARGS)

lint: $(VENV)/requirements.txt
	cargo fmt --check
	cargo clippy --workspace --all-targets -- -D warnings
	$(PYTHON) -m ruff check
	$(PYTHON) -m ruff format --check
	$(PYTHON) -m mypy

fuzz:
	fuzz/run $(ARGS)

miri:
	tests/sanitize $(ARGS)

# Optimised, with the assertions on, unless PROFILE=dev.
simulate:
	cargo run --profile $(PROFILE:release=fuzz) --example simulate -- $(ARGS)

# In a network of its own, where no packet passes the machine's firewall rules.
bench: build peers
	PYTHONPATH=tests unshare --map-root-user --net \
	    sh -c 'PATH=$$PATH:/usr/sbin; ip link set lo up && exec "$$@"' - \
	    $(PYTHON) -m bench $(ARGS)

dist:
	cargo build --locked --workspace --profile $(PROFILE)
	mkdir -p $(DIST_DIR)
	tar --create --gzip --file $(DIST_DIR)/$(DIST_NAME).tar.gz --owner 0 --group 0 \
	    --transform 's,^ochre-,bin/&,;s,^,$(DIST_NAME)/,' \
	    README.md config docs --directory $(BUILT) ochre-server ochre-admin

image:
	docker build --file docker/Dockerfile --tag $(IMAGE) --build-arg PROFILE=$(PROFILE) $(IMAGE_FLAGS) .

$(STACKS:%=up-%): up-%: image
	cd docker/ochre-$* && $(COMPOSE) up --detach && ../wait-until-ready $$($(COMPOSE) ps --all --quiet)

# The data stays, unless ARGS=--volumes. Compose wants a password even for this.
$(STACKS:%=down-%): down-%:
	cd docker/ochre-$* && OCHRE_REQUIREPASS=unused $(COMPOSE) down $(ARGS)

peers: $(VENV)/requirements.txt
	tests/install-system-packages
	tests/install-peers $(abspath $(VENV))/peers

last-release:
	tests/build-release $(LAST_RELEASE) $(TARGET)

# The copy records what is installed.
$(VENV)/requirements.txt: tests/requirements.txt
	test -x $(PYTHON) || python3 -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --requirement $<
	cp $< $@
