PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PROTOS := $(wildcard protos/sparseshare/v1/*.proto)
GENERATED ?= protos
PYTEST = pytest -n 3 --dist worksteal $(ARGS)

# Packages are compiled as they are first imported, which is far less work than compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-lowest test-newest lint docs protos check-protos soak mutants fuzz bench paper

demo: $(VENV)/.base
	$(BIN)/sparseshare demo $(if $(FILE),"$(FILE)")

test: $(VENV)/.extra-test
	$(BIN)/$(PYTEST)

test-long: $(VENV)/.extra-test
	$(BIN)/$(PYTEST) -m long --timeout 1200

test-lowest: .venv-lowest/.ready
	.venv-lowest/bin/$(PYTEST)

# It upgrades on every run, as what is newest changes while pyproject.toml does not.
test-newest:
	newest="$$($(PYTHON) tools/find_python.py newest)" && \
		{ [ "$$("$$newest" -V)" = "$$(.venv-newest/bin/python -V 2>&1)" ] || "$$newest" -m venv --clear .venv-newest; }
	.venv-newest/bin/pip install --quiet --no-compile --upgrade --upgrade-strategy eager scipy --editable ".[test]"
	.venv-newest/bin/python -c 'import sys, scipy; print("Python", sys.version.split()[0], "scipy", scipy.__version__)'
	.venv-newest/bin/$(PYTEST)

soak: $(VENV)/.extra-test
	SOAK_OPERATIONS=250 SOAK_RUNS=10 $(BIN)/pytest -n 5 -m '' -q -rP --show-capture=stdout tests/client/test_soak.py
	SOAK_PRODUCTS=1000 $(BIN)/pytest -n 3 -q -rP --show-capture=stdout tests/client/compute -k its_node_alone

mutants: $(VENV)/.extra-test
	$(BIN)/python tools/mutants.py $(ARGS)

lint: $(VENV)/.extra-test $(VENV)/.extra-lint check-protos
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/python tools/api_reference.py | diff -u docs/reference.md -

docs: $(VENV)/.extra-lint
	$(BIN)/python tools/api_reference.py > docs/reference.md

protos: $(VENV)/.extra-lint
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iprotos $(PROTOS) \
		$(foreach kind,python grpc_python mypy mypy_grpc,--$(kind)_out=$(GENERATED))

check-protos: $(VENV)/.extra-lint
	rm -rf build/protos && mkdir -p build/protos
	$(MAKE) protos GENERATED=build/protos
	cd build/protos && for file in sparseshare/v1/*; do diff -u ../../protos/$$file $$file || exit 1; done

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.base
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@

# Old releases have wheels only for old Pythons.
.venv-lowest/.ready: pyproject.toml tools/lowest_versions.py
	"$$($(PYTHON) tools/find_python.py lowest)" -m venv $(@D)
	$(PYTHON) tools/lowest_versions.py > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --no-compile --constraint $(@D)/constraints.txt --editable ".[test]"
	touch $@

paper: $(VENV)/.extra-convex $(VENV)/.extra-plot
	$(BIN)/python examples/paper.py

fuzz: $(VENV)/.extra-test $(VENV)/.extra-fuzz
	PYTHONPATH=tests $(BIN)/python -m format.fuzz build/fuzz -max_total_time=$(or $(SECONDS),600)

bench: $(VENV)/.extra-bench .venv-tahoe/bin/tahoe
	$(BIN)/python benchmarks/run.py $(ARGS)

# If this fails, the benchmark still runs, and reports Tahoe-LAFS as not measured.
.venv-tahoe/bin/tahoe:
	-$(PYTHON) -m venv .venv-tahoe && .venv-tahoe/bin/pip install --quiet tahoe-lafs==1.20.0
