PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick lint docs

demo: .venv/installed
	$(BIN)/shrinkparc run config.yaml

test: .venv/installed-dev
	$(BIN)/python -m compileall -q src  # or, where Python keeps no bytecode, each command that is tested compiles it
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

test-quick: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow" tests/stats tests/readers $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: .venv/installed-dev  # fails on a broken link; the site is build/site/index.html
	$(BIN)/mkdocs build --strict

.venv/installed: pyproject.toml envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement envs/requirements.txt --editable .
	touch $@

.venv/installed-dev: .venv/installed envs/requirements-dev.txt Makefile
	$(BIN)/pip install --quiet --requirement envs/requirements-dev.txt
	$(BIN)/pip install --quiet --no-deps brainspace==0.3.0  # for the real run in it, which a tutorial maps
	touch $@
