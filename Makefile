# STEPS and SEED are for soak; BENCH passes arguments to the benchmark, as in BENCH="--rounds 5 throughput".
STEPS ?= 10000000
SEED ?=
BENCH ?=
STRESS_SECONDS ?= 600

MODULES := node_modules/.package-lock.json

.PHONY: build demo install test lint soak stress bench clean

build: $(MODULES)
	npm run --silent build

$(MODULES): package.json package-lock.json
	npm ci --ignore-scripts

demo: build
	native-deps/install-packages.sh mount
	examples/demo.sh

# From a tarball, so that the installed copy does not depend on this checkout.
install: build
	native-deps/install-packages.sh mount
	npm install --global --ignore-scripts "./$$(npm pack --silent --ignore-scripts)"
	install -D -m 644 docs/swapfs.1 "$$(npm prefix --global)/share/man/man1/swapfs.1"

test: build lint test/build/syscalls test/build/races
	native-deps/install-packages.sh mount test
	npm test

lint: $(MODULES)
	npm run --silent lint
	npm run --silent typecheck

soak: build
	node test/simulation/soak.mjs $(STEPS) $(SEED)

stress: build test/build/syscalls
	native-deps/install-packages.sh mount test
	STRESS_SECONDS=$(STRESS_SECONDS) npx vitest run test/fuse/stress.test.ts

bench: build test/build/load
	native-deps/install-packages.sh mount bench
	node test/bench/main.mjs $(BENCH)

test/build/syscalls: test/support/syscalls.c
test/build/races: test/support/races.c
test/build/load: test/bench/load.c
test/build/syscalls test/build/races test/build/load:
	mkdir -p $(@D)
	$(CC) -O2 -Wall -Wextra -pthread $^ -o $@

clean:
	rm -rf dist native-deps/build test/build swapfs-*.tgz
