# Each target sets up what it needs in .venv. `make PYTHON=python3.12 demo` picks the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FASHION := examples/fashion

.PHONY: demo test test-slow lint clean

demo: $(VENV)/.installed
	mkdir -p build
	$(BIN)/tablenet compile $(FASHION)/fashion_tiny.onnx --calib $(FASHION)/calibration.npz -o build/fashion.lut
	$(BIN)/tablenet eval build/fashion.lut $(FASHION)/test.npz --labels $(FASHION)/test.npz:labels --reference $(FASHION)/fashion_tiny.onnx

test: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

test-slow: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n 2 -m slow

lint: export PATH := $(abspath $(BIN)):$(PATH)
lint: $(VENV)/.installed
	ruff check .
	ruff format --check .
	.ci/typecheck
	.ci/as-installed lint-imports --no-cache

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("TableNet needs Python 3.11 or newer; name one with make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
