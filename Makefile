# Each target sets up what it needs in .venv. It takes Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
SOURCES := pyproject.toml setup.py

.PHONY: demo test test-slow test-recipes test-browser test-install lint docs bench bench-quality clean

demo: .venv/base
	$(BIN)/imrestore denoise sample_images/camera_noisy.png -o demo/camera.png \
		--reference sample_images/camera.png --report demo/camera.report.png
	$(BIN)/imrestore deblur sample_images/coffee_shaken.png -o demo/coffee.png \
		--report demo/coffee.report.png
	@echo "Open demo/camera.report.png and demo/coffee.report.png to see before and after."

test: lint
	$(BIN)/python -m compileall -q imrestore
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal -q \
		--ignore tests/install --ignore tests/browser -m "not slow"

test-slow: .venv/test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal -q \
		--ignore tests/install --ignore tests/browser --ignore tests/fitting -m slow

test-recipes: .venv/train
	$(BIN)/python -m pytest --numprocesses 2 -q tests/fitting

# The page of `imrestore view`, in Debian's Chromium.
test-browser: .venv/browser
	command -v chromium || { $(AS_ROOT) apt-get update && $(AS_ROOT) apt-get install -y chromium; }
	$(BIN)/python -m pytest -q tests/browser

# Builds the package two ways, and runs each outside the checkout.
test-install: .venv/test
	$(BIN)/python -m pytest --numprocesses 2 -q tests/install

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html to read the manual."

bench: .venv/bench
	$(BIN)/python -m compileall -q imrestore
	set -e; for name in steps cores speed processes preview memory prints; do $(BIN)/python benchmarks/$$name.py; done

bench-quality: .venv/bench
	set -e; for name in harm real_noise gaussian_noise inverse deblurring series microscopy stars \
		bursts scanners; do $(BIN)/python benchmarks/$$name.py; done

clean:
	rm -rf .venv build demo *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: $(SOURCES) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/test .venv/bench .venv/browser .venv/docs: $(SOURCES) | $(BIN)/python
	$(INSTALL) --editable ".[$(@F)]"
	touch $@ .venv/base

.venv/train: .venv/test
	$(INSTALL) torch==2.13.0 --editable ".[train]"
	touch $@
