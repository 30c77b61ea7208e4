# Every target makes the virtual environment if it is missing, and rebuilds the kernels if they changed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILT := $(VENV)/.built
# Installs an extra's packages alone, since naming the project would build its kernels again.
INSTALL = $(BIN)/pip install -q --no-compile $$($(BIN)/python -c \
	'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$(1)"])')
TOOLED := $(VENV)/.tooled
KERNEL_TESTS ?= tests/messages tests/emissions tests/models tests/conformance/test_emissions.py \
	tests/inference/test_compiled_sweeps.py tests/conformance/test_durations.py tests/transitions tests/data/test_paths.py \
	tests/results/test_pooling.py tests/inference/test_moments.py tests/inference/test_factorial.py
# Python compiles only the modules that are used, and keeps them. That is much quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test thorough lint sanitize arm docs experiments clean

demo: $(BUILT)
	$(BIN)/bnpts fit "$$($(BIN)/python -c 'from vega_datasets import data; print(data.seattle_weather.filepath)')" \
		--time date --columns temp_max --likelihood-weight auto --seed 0 --out demo --overwrite

test: $(TOOLED)
	$(BIN)/pytest -q -n auto --dist worksteal

thorough: $(TOOLED)
	$(BIN)/pytest -q -n auto --dist worksteal --thorough

lint: $(BUILT)
	$(call INSTALL,lint)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A copy of the package is built under build/, so the ordinary kernels stay as they are.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=undefined
sanitize: $(TOOLED)
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -r bnpts cython_ext tests setup.py pyproject.toml README.md LICENSE build/sanitized
	$(BIN)/pip install -q "setuptools>=77" "Cython>=3.1"
	cd build/sanitized && rm -f bnpts/_kernels/*.so && BNPTS_BOUNDS_CHECKS=1 CC=gcc CFLAGS="$(SANITIZERS)" \
		LDFLAGS="$(SANITIZERS)" $(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd build/sanitized && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest -q -n auto --capture=sys $(KERNEL_TESTS)

arm: $(BUILT)
	for source in table dispatch; do aarch64-linux-gnu-gcc -O3 -std=gnu11 -Wall -DTABLE=bnpts_portable -c \
		$$($(BIN)/python -c 'import numpy, sysconfig; print("-I", numpy.get_include(), "-I", sysconfig.get_path("include"))') \
		cython_ext/simd/$$source.c -o /dev/null || exit 1; done

docs: $(BUILT)
	$(call INSTALL,docs)
	$(BIN)/mkdocs build --strict

experiments: $(TOOLED)
	$(BIN)/python experiments/everything.py $(if $(DATA),--data $(DATA))

clean:
	rm -rf $(VENV) build demo dist site *.egg-info bnpts/_kernels/*.so

$(BUILT): pyproject.toml setup.py $(wildcard cython_ext/*.p* cython_ext/simd/* bnpts/_kernels/*.pxd)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --no-compile -e . vega_datasets
	touch $@

$(TOOLED): $(BUILT)
	$(call INSTALL,test)
	touch $@
