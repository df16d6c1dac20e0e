.DEFAULT_GOAL := help
BIN := node_modules/.bin
DEPS := node_modules/.package-lock.json

.PHONY: help build test lint typecheck format clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-12s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

$(DEPS): package-lock.json
	npm ci --ignore-scripts
	@touch $@

build: $(DEPS) ## Install dependencies and compile to dist/
	@npm run --silent build

.PHONY: install
PREFIX = $(HOME)/.local
install: build ## Link the keyturn command into ~/.local/bin, or into PREFIX/bin
	mkdir -p "$(PREFIX)/bin"
	ln -sf "$(CURDIR)/dist/cli/main.js" "$(PREFIX)/bin/keyturn"

.PHONY: demo dev
demo: build ## Watch a secret get rendered, and a file get rewrapped after a rotation
	@node dist/examples/demo.js

dev: build ## Run examples/shop with no cluster, until Ctrl-C
	@node dist/cli/main.js dev -f examples/shop

.PHONY: crds
crds: build ## Generate crds/yaml from the schemas in crds/
	node dist/crds/write-yaml.js

test: build ## Run the unit and integration tests, with a real etcd and OpenBao
	test/support/tools/install etcd bao hvac gotemplate databases mysql mongodb format-1 gpg lego
	$(BIN)/vitest run --project unit --project integration

.PHONY: docs test-docs
docs: build ## Generate the reference pages from the source
	node dist/docs/generator/main.js

test-docs: build ## Check the manual, and run the commands of the pages that need no cluster
	test/support/tools/install bao databases
	$(BIN)/vitest run --project docs

.PHONY: conformance
conformance: build ## Send the same requests to Keyturn and to OpenBao, and compare the answers
	test/support/tools/install etcd bao
	$(BIN)/vitest run --project conformance

.PHONY: browser screenshots
browser: build ## Walk the console in Chromium
	test/support/tools/install etcd databases chromium
	$(BIN)/vitest run --project browser

screenshots: export SHOTS = dist/screenshots
screenshots: browser ## Save every view in dist/screenshots, and renew the README's picture
	cp $(SHOTS)/rotation-light.png docs/images/rotation.png

.PHONY: chaos
chaos: build ## Test under faults, overload and generated input; set CHAOS_SEED and CHAOS_LENGTH
	test/support/tools/install etcd porcupine databases
	$(BIN)/vitest run --project chaos

.PHONY: e2e image
e2e: build ## Run the cluster tests, on a cluster of their own or on E2E_KUBECONFIG
	test/cluster/run

IMAGE = localhost/keyturn:$(shell sed -n 's/^appVersion: //p' charts/keyturn/Chart.yaml)
BUILDER = docker
image: ## Build the container image; set IMAGE to name it, BUILDER to use podman
	$(BUILDER) build --tag $(IMAGE) .

.PHONY: bench
bench: build ## Measure Keyturn on etcd against OpenBao on raft; wants a quiet machine
	test/support/tools/install etcd bao wrk databases mysql
	@$(BIN)/tsx test/bench/main.ts

lint: $(DEPS) ## Check style and import rules in all code
	$(BIN)/eslint --max-warnings 0 .
	$(BIN)/prettier --check --log-level warn .

typecheck: $(DEPS) ## Type-check the source
	$(BIN)/tsc --noEmit --incremental false --tsBuildInfoFile null
	$(BIN)/tsc -p operator/console/page

format: $(DEPS) ## Rewrite files in the project's style
	$(BIN)/prettier --write --log-level warn .

clean: ## Remove build output
	rm -rf dist
