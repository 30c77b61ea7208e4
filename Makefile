# Every target makes the virtual environment if it is missing, and rebuilds the kernels if they changed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILT := $(VENV)/.built
# Python compiles only the modules that are used, and keeps them. That is much quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test thorough lint clean

demo: $(BUILT)
	$(BIN)/bnpts fit "$$($(BIN)/python -c 'from vega_datasets import data; print(data.seattle_weather.filepath)')" \
		--time date --columns temp_max --emission autoregressive --seed 0 --out demo --overwrite

test: $(BUILT)
	$(BIN)/pytest -q -n auto --dist worksteal

thorough: $(BUILT)
	$(BIN)/pytest -q -n auto --dist worksteal --thorough

lint: $(BUILT)
	$(BIN)/pip install -q --no-compile $$($(BIN)/python -c \
		'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["lint"])')
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build demo dist *.egg-info bnpts/_kernels/*.so

$(BUILT): pyproject.toml setup.py $(wildcard cython_ext/*.p* cython_ext/simd/* bnpts/_kernels/*.pxd)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --no-compile -e ".[test]"
	touch $@
