# Every target first brings .venv up to date with the lock file.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
EXTRAS := bertscore,comet,dev,fairseq,ja

.PHONY: install demo test bench ui lock

install: .venv/.core

demo: .venv/.core
	$(BIN)/python run.py

test: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 $(ARGS)

bench: .venv/.extras
	$(BIN)/python -m benchmarks $(ARGS)

ui: .venv/.core
	$(BIN)/pknn ui

# Records what .venv holds. Build tags such as +cpu are left out, so that one file serves every machine.
lock:
	$(BIN)/python -m pip freeze --all --exclude-editable --exclude pip | sed 's/+.*//' > requirements.lock

.venv/.core: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

# fairseq compiles against the torch that is already here, instead of fetching a second one to build with.
.venv/.extras: .venv/.core
	$(INSTALL) cython setuptools wheel
	$(INSTALL) --no-build-isolation fairseq-fixed
	$(INSTALL) --editable '.[$(EXTRAS)]'
	touch $@
