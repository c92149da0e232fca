GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT_DIR := .bin/golangci-lint-$(GOLANGCI_LINT_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF_DIR := .bin/apidiff-$(APIDIFF_VERSION)
ACTIONLINT_VERSION := v1.7.12
ACTIONLINT_DIR := .bin/actionlint-$(ACTIONLINT_VERSION)

# The nested modules keep heavy dependencies out of the module that users import.
MODULES := $(sort $(patsubst %/go.mod,%,$(shell find . \( -name '.?*' -o -name testdata \) -prune -o -name go.mod -print)))
TESTED_MODULES := $(filter-out ./tools,$(MODULES))
TEST_FLAGS := -count=1 -timeout=30m
# SQLite's translated C is none of ours, and takes several times as long when it is watched.
RACE_FLAGS := -race -gcflags=modernc.org/...=-race=false

.PHONY: test test-oldest test-newest test-libpq lint api bench bench-heap

# Every test, on throwaway servers. ARGS go to go test.
test: test-oldest test-newest test-libpq

# Every module as its go.mod stands, with the race detector.
test-oldest:
	@tools/install-missing gcc build-essential
	@tools/install-missing chromium chromium
	tools/with-servers sh -c 'status=0; for module in $(TESTED_MODULES); do \
		CGO_ENABLED=1 go test -C $$module $(RACE_FLAGS) $(TEST_FLAGS) ./... "$$@" || status=1; \
	done; exit $$status' sh $(ARGS)

# The main module, and capture on MySQL, with the newest dependencies, on PostgreSQL 18.
# One test calls pg_dump, which is the installed version's and refuses a newer server.
test-newest:
	tools/with-servers --postgres-18 sh -ec 'tools/with-newest . test $(TEST_FLAGS) ./... \
		-skip TestAHiddenValueIsNowhereInWhatWeWrite/postgres "$$@"; \
		tools/with-newest e2e test $(TEST_FLAGS) ./capture "$$@"' sh $(ARGS)

# PostgreSQL's store and capture over lib/pq, but for the one case that passes an option of pgx's.
test-libpq:
	AUDIT_TEST_POSTGRES_DRIVER=pq tools/with-servers --only postgres go test $(TEST_FLAGS) ./stores/pgstore ./stores/internal/sqlstore \
		-skip 'SQLite|MySQL|/(sqlite|mysql)|OverLibPQ/Oddities/options_for_the_driver' $(ARGS)

lint: $(GOLANGCI_LINT_DIR)/golangci-lint $(ACTIONLINT_DIR)/actionlint api
	$(ACTIONLINT_DIR)/actionlint .github/workflows/*.yml
	set -e; for module in $(MODULES); do \
		go vet -C $$module ./...; \
		(cd $$module && "$(CURDIR)/$<" run --allow-serial-runners --config "$(CURDIR)/.golangci.yml" ./...); \
	done
	set -e; for system in linux darwin windows; do CGO_ENABLED=0 GOOS=$$system go build ./...; done

# Fails on an incompatible change to the released API. ARGS="--record v2" records a release.
api: $(APIDIFF_DIR)/apidiff
	tools/check-api "$(CURDIR)/$<" $(ARGS)

# The figures of docs/performance.md, with the newest dependencies, on a PostgreSQL that syncs its commits. ARGS go to go test.
bench:
	tools/with-servers --fsync --only postgres tools/with-newest . test ./internal/testing/bench -run='^$$' -bench=. -benchtime=1x -timeout=60m $(ARGS)

# The heap that an UPDATE of a million rows takes, and a DELETE that cascades to as many, on each application database.
bench-heap:
	tools/with-servers --only postgres,mariadb sh -ec 'for package in gormplugin e2e/capture; do \
		go test -C $$package -run="^$$" -bench=MillionRow -benchtime=1x; \
	done'

$(GOLANGCI_LINT_DIR)/golangci-lint:
	GOBIN="$(CURDIR)/$(GOLANGCI_LINT_DIR)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(APIDIFF_DIR)/apidiff:
	GOBIN="$(CURDIR)/$(APIDIFF_DIR)" go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

$(ACTIONLINT_DIR)/actionlint:
	GOBIN="$(CURDIR)/$(ACTIONLINT_DIR)" go install github.com/rhysd/actionlint/cmd/actionlint@$(ACTIONLINT_VERSION)
