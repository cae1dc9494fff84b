PYTHON ?= python3
BIN := .venv/bin
MINIMUMS ?= .venv/minimums
PYTEST := pytest -n 2 --dist loadfile --no-loadscope-reorder
PROTOC := .venv/protoc/bin/python -m grpc_tools.protoc -Ifairbeam/proto=proto

.PHONY: run test test-all check install bench stubs check-stubs install-minimums test-minimums

run: install
	$(BIN)/fairbeam compare $(ARGS)

test: install
	$(BIN)/$(PYTEST) -m "not slow" $(ARGS)

test-all: install
	$(BIN)/$(PYTEST) $(ARGS)

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/pyright --pythonplatform Darwin

bench: install
	$(BIN)/python benchmarks/run.py $(ARGS)

install: .venv/kernels

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("fairbeam needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	@$(BIN)/python -m compileall -q sims proto agents orchestrator
	@touch $@

# Numba's cache does not notice a change in these files, which kernels in other files share.
.venv/kernels: .venv/installed $(addprefix agents/allocation/,offer.py kernel_options.py market/records.py backhaul/records.py beams/rate_table.py beams/coupling.py)
	@find agents -name '*.nb[ic]' -delete
	@echo "Compiling the kernels, once; this takes half a minute."
	@rm -rf .venv/first-run
	@$(BIN)/fairbeam compare --runtime local --slots 1 --out .venv/first-run >.venv/first-run.log 2>&1 || (cat .venv/first-run.log; false)
	@touch $@

# The tests again, in a venv with each dependency at the lowest version that pyproject.toml allows.
# It has its own cache of kernels, which two versions of Numba would overwrite by turns.
IN_MINIMUMS := NUMBA_CACHE_DIR=$(abspath $(MINIMUMS))/kernels $(MINIMUMS)/bin

test-minimums: install-minimums
	$(IN_MINIMUMS)/$(PYTEST) $(ARGS)

install-minimums: $(MINIMUMS)/installed

$(MINIMUMS)/installed: pyproject.toml constraints.txt tests/minimums.py
	$(PYTHON) -m venv $(MINIMUMS)
	$(MINIMUMS)/bin/python tests/minimums.py >$(MINIMUMS)/requirements.txt
	$(MINIMUMS)/bin/python -m pip install --quiet -r $(MINIMUMS)/requirements.txt
	@rm -rf $(MINIMUMS)/first-run
	$(IN_MINIMUMS)/fairbeam compare --runtime local --slots 1 --out $(MINIMUMS)/first-run >/dev/null
	@touch $@

# Stubs from this old compiler load on every gRPC that we allow. It needs an old protobuf, so it has its own venv.
.venv/protoc/installed:
	$(PYTHON) -m venv .venv/protoc
	.venv/protoc/bin/python -m pip install --quiet grpcio-tools==1.71.0
	@touch $@

.venv/stubs: .venv/protoc/installed FORCE
	@rm -rf $@ && mkdir $@
	$(PROTOC) --python_out=$@ --pyi_out=$@ --grpc_python_out=$@ $(addprefix fairbeam/,$(wildcard proto/*.proto))

stubs: .venv/stubs
	cp .venv/stubs/fairbeam/proto/* proto/

check-stubs: .venv/stubs
	@for stub in .venv/stubs/fairbeam/proto/*; do diff $$stub proto/ || { echo "The stubs are out of date: make stubs"; exit 1; }; done

FORCE:
