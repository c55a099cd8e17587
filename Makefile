# Each target first installs what it needs and this machine lacks: see tests/setup.

PROFILE ?= release
FUZZ_SECONDS ?= 600
CARGO_TARGET_DIR ?= target
OUT := $(abspath $(CARGO_TARGET_DIR))
TOOLS := $(OUT)/tools
NODE_MODULES := tests/browser/node_modules/.package-lock.json
SHELL_SCRIPTS := .ci/run tests/links tests/fuzz/run $(filter-out %.txt,$(wildcard tests/setup/*)) $(filter-out %/control,$(wildcard systemd/debian/*))
NEED := @tests/setup/system-packages
BENCHMARKS := "tests/bench/offline.py $(OUT)/workloads" "tests/bench/live.py $(OUT)/workloads" \
	tests/bench/scaling.py tests/bench/simulate.py tests/lab/fleet.py tests/bench/loop.py tests/bench/soak.py

export ENMA := $(OUT)/$(patsubst dev,debug,$(PROFILE))/enma
export PATH := $(TOOLS)/bin:$(OUT)/cargo-tools/bin:$(PATH):/usr/sbin:/sbin
export PYTHONPATH := $(CURDIR)/tests/lab
export PYTHONDONTWRITEBYTECODE := 1

.NOTPARALLEL:
.PHONY: build demo test lint lab bench fuzz deb help

build: ## Build the program
	$(NEED) build
	cargo build --locked --profile $(PROFILE)

demo: build ## Replay a real site on the dashboard: a server saturates, and later a table is locked
	$(ENMA) replay pcaps/site.pcap.zst

test: $(NODE_MODULES) ## Run every test
	$(NEED) build test
	cargo test --locked --no-run
	tests/setup/isolated cargo test --locked --offline --no-fail-fast
	cd tests/browser && ENMA=$(OUT)/debug/enma npm test

lint: $(NODE_MODULES) ## Check formatting, lints, types and the manual's links
	$(NEED) build lint fuzz
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cp Cargo.lock tests/fuzz/
	cd tests/fuzz && cargo fmt --check && cargo clippy --target-dir $(OUT)/fuzz -- -D warnings
	cd tests/browser && npm run lint
	ruff format --check
	ruff check
	mypy tests/lab tests/bench
	mypy pcaps/protocols
	mypy pcaps/encrypted
	mypy pcaps/services
	shellcheck $(SHELL_SCRIPTS)
	tests/links

lab: build $(TOOLS)/installed ## Record real servers and sites under known faults and score the diagnosis (root)
	$(NEED) lab
	python3 tests/lab/record.py $(OUT)/lab
	python3 tests/lab/record.py $(OUT)/sites --sites
	python3 tests/lab/score.py $(OUT)/lab; servers=$$?; python3 tests/lab/score_sites.py $(OUT)/sites && exit $$servers

bench: build ## Run the benchmarks (root)
	$(NEED) bench
	@missed=; for script in $(BENCHMARKS); do echo; echo $$script; python3 $$script || missed="$$missed $$script"; done; \
	test -z "$$missed" || { echo "Missed a target:$$missed"; exit 1; }

fuzz: ## Fuzz each parser for FUZZ_SECONDS
	$(NEED) build fuzz
	command -v cargo-fuzz || cargo install --locked --root $(OUT)/cargo-tools cargo-fuzz
	tests/fuzz/run $(FUZZ_SECONDS)

deb: build ## Build the Debian package
	$(NEED) deb
	systemd/debian/build $(ENMA) $(OUT)/debian

help: ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile

$(TOOLS)/installed: tests/setup/requirements.txt tests/setup/python-tools
	$(NEED) tools
	@tests/setup/python-tools $(TOOLS)
	@touch $@

$(NODE_MODULES): tests/browser/package-lock.json | $(TOOLS)/installed
	@echo "Installing from npm into tests/browser/node_modules"
	cd tests/browser && npm ci --no-audit --no-fund --ignore-scripts
