# Each target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint test-memory test-install test-container benchmark retrain

demo: $(VENV)/.installed
	$(BIN)/gaitlens sample sample.txt
	$(BIN)/gaitlens assess sample.txt --report report.html

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-memory: $(VENV)/.installed-dev
	$(BIN)/pytest -s -m slow -k memory

test-install: $(VENV)/.installed-dev
	GAITLENS_REQUIRE_ALL=1 $(BIN)/pytest -m slow tests/packaging/test_install.py

test-container: $(VENV)/.installed-dev
	GAITLENS_REQUIRE_ALL=1 $(BIN)/pytest -s -m slow tests/packaging/test_container.py

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

# The default bundle and docs/validation.md, from the folder DATA that holds gaitpdb/, imu/ and gaitndd.zip.
retrain: $(VENV)/.installed-dev
	$(BIN)/gaitlens evaluate $(DATA)/gaitpdb --imu $(DATA)/imu --outside $(DATA)/gaitndd.zip --out docs
	$(BIN)/gaitlens train $(DATA)/gaitpdb --imu $(DATA)/imu --evaluation docs/evaluation.json \
		--version $$($(BIN)/gaitlens --version) --out build/pretrained
	rm -r gaitlens/pretrained
	mv build/pretrained gaitlens/pretrained

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[train,cluster,dev]'
	touch $@ $(VENV)/.installed
