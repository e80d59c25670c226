# STEPS and SEED are for soak; BENCH passes arguments to the benchmark, as in BENCH="--rounds 5 throughput".
# MEMORY_CHECK passes arguments to memory-check, as in MEMORY_CHECK="--limit 256 --fs native".
# KERNEL_CHECK passes arguments to kernel-check, as in KERNEL_CHECK="--kernels 6.1 --scenarios fstab"; try --help.
# TESTS names the only test files that test, fresh-check and kernel-check run.
TESTS ?=
STEPS ?= 10000000
SEED ?=
BENCH ?=
STRESS_SECONDS ?= 600
MEMORY_CHECK_SECONDS ?= 3600
MEMORY_CHECK ?=
KERNEL_CHECK ?=

MODULES := node_modules/.package-lock.json
programs = $(patsubst %.c,test/build/%,$(notdir $(wildcard $(1)/*.c)))
TEST_PROGRAMS := $(call programs,test/support)
BENCH_PROGRAMS := $(call programs,test/bench)
SOAK_PROGRAMS := $(call programs,test/soak)

.PHONY: build demo install uninstall dist dist-check test fresh-check kernel-check lint soak stress memory-check bench programs clean

build: $(MODULES)
	npm run --silent build

$(MODULES): package.json package-lock.json
	npm ci --ignore-scripts

demo:
	native-deps/install-packages.sh build mount demo
	@$(MAKE) --no-print-directory build
	examples/demo.sh

# From a tarball, so that the installed copy does not depend on this checkout.
install:
	native-deps/install-packages.sh build mount
	@$(MAKE) --no-print-directory build
	npm install --global --ignore-scripts "./$$(npm pack --silent --ignore-scripts)"
	install -D -m 644 docs/swapfs.1 "$$(npm prefix --global)/share/man/man1/swapfs.1"

uninstall:
	npm uninstall --global swapfs
	rm -f "$$(npm prefix --global)/share/man/man1/swapfs.1"

dist: $(MODULES)
	node native-deps/make-dist.mjs

dist-check: dist
	native-deps/install-packages.sh mount dist-check
	test/dist-check/run.sh

test: build lint $(TEST_PROGRAMS) $(SOAK_PROGRAMS)
	native-deps/install-packages.sh mount test
	npm test -- $(TESTS)

fresh-check:
	native-deps/install-packages.sh fresh-check
	test/fresh-check/run.sh $(TESTS)

kernel-check: build $(TEST_PROGRAMS) $(SOAK_PROGRAMS)
	native-deps/install-packages.sh mount test kernel-check
	node test/kernel/main.mjs check $(if $(TESTS),--tests $(TESTS)) $(KERNEL_CHECK)

lint: $(MODULES)
	npm run --silent lint
	npm run --silent typecheck

soak: build
	node test/simulation/soak.mjs $(STEPS) $(SEED)

stress: build $(TEST_PROGRAMS)
	native-deps/install-packages.sh mount test
	STRESS_SECONDS=$(STRESS_SECONDS) npx vitest run test/state/stress.test.ts

memory-check: build $(SOAK_PROGRAMS)
	native-deps/install-packages.sh mount
	node test/soak/memory-check.mjs --seconds $(MEMORY_CHECK_SECONDS) $(MEMORY_CHECK)

bench: build $(BENCH_PROGRAMS)
	native-deps/install-packages.sh mount bench
	node test/bench/main.mjs $(BENCH)

programs: $(TEST_PROGRAMS) $(BENCH_PROGRAMS) $(SOAK_PROGRAMS)

vpath %.c test/support test/bench test/soak
test/build/%: %.c $(wildcard test/support/*.h test/bench/*.h)
	mkdir -p $(@D)
	$(CC) -O2 -Wall -Wextra -pthread $< -o $@

clean:
	rm -rf dist native-deps/build test/build swapfs-*.tgz
