# Every target first brings .venv up to date with the lock file.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint .venv/constraints.txt
EXTRAS := bertscore,comet,dev,fairseq,ja,optuna

# pip knows faiss-cpu as the project's dependency, and each install writes it over faiss-gpu's files.
RESTORE_GPU := test ! -e .venv/.gpu || { $(BIN)/python -m pip uninstall --quiet --yes faiss-cpu faiss-gpu && $(INSTALL) faiss-gpu; }

.PHONY: install install-gpu demo test test-slow test-all bench ui lock

install: .venv/.core

# The choice is remembered, so later targets keep it. Delete .venv to go back.
install-gpu:
	mkdir -p .venv
	test -e .venv/.gpu || touch .venv/.gpu
	$(MAKE) install

demo: .venv/.core
	$(BIN)/python run.py

test: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q -n 2 -m 'not slow' $(ARGS)

test-slow: .venv/.extras
	$(BIN)/pytest -q -n 2 -m slow $(ARGS)

test-all: test test-slow

bench: .venv/.extras
	$(BIN)/python -m benchmarks $(ARGS)

ui: .venv/.core
	$(BIN)/pknn ui

# Records what .venv holds. Build tags such as +cpu are left out, so that one file serves every machine.
lock:
	$(BIN)/python -m pip freeze --all --exclude-editable --exclude pip | sed 's/+.*//' > requirements.lock

.venv/.core: pyproject.toml requirements.lock $(if $(wildcard .venv/.gpu),.venv/.gpu requirements-gpu.lock)
	$(PYTHON) -m venv .venv
	if test -e .venv/.gpu; then grep -Ev '^torch(audio)?==' requirements.lock | cat - requirements-gpu.lock; \
	else cat requirements.lock; fi > .venv/constraints.txt
	$(INSTALL) --editable .
	$(RESTORE_GPU)
	touch $@

# fairseq compiles against the torch that is already here, instead of fetching a second one to build with.
# Decoding uses none of its C++, which builds in half the time unoptimised.
.venv/.extras: .venv/.core
	$(INSTALL) cython setuptools wheel
	CFLAGS='-O0 -g0' CXXFLAGS='-O0 -g0' $(INSTALL) --no-build-isolation fairseq-fixed
	$(INSTALL) --editable '.[$(EXTRAS)]'
	$(RESTORE_GPU)
	touch $@
