# Every target sets itself up in $(VENV). The machine needs Python 3.11 to 3.13 and a C++ compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

PROFILE ?= default
OUT ?= results
IMAGE ?= sgps-storm
FUZZ_SECONDS ?= 300

HEADERS := $(shell find sgps_storm -name '*.hpp')
CYTHON := $(shell find sgps_storm -name '*.pyx' -o -name '*.pxd')
KERNELS := $(HEADERS) $(CYTHON)
PYTHON_HEADERS = $(shell $(BIN)/python -c "import sysconfig; print(sysconfig.get_path('include'))")
REPRODUCE_FLAGS = --profile '$(PROFILE)' $(if $(SCHEDULER),--scheduler '$(SCHEDULER)') $(FLAGS)

.PHONY: demo test lint reference sanitize fuzz bench compete reproduce docker-image docker-reproduce clean

demo: $(VENV)/.package
	$(BIN)/sgps-storm check qcomp_models/brp.prism --constants N=64,MAX=5 \
		--prop 'P=? [ (!"resync") U ("ack_lost" & (F "success")) ]'

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/clang-format --dry-run --Werror $(HEADERS)
	printf '%s\n' $(HEADERS) | xargs -P "$$(nproc)" -I HEADER $(CXX) -std=c++17 -fsyntax-only \
		-Wall -Wextra -Werror -Wno-psabi -I. -isystem '$(PYTHON_HEADERS)' -include HEADER -x c++ /dev/null
	$(BIN)/mypy
	$(BIN)/mypy --explicit-package-bases bench/common bench/compete

reference: $(VENV)/.package
	$(BIN)/python docs/reference.py

sanitize: $(VENV)/.dev
	$(BIN)/python -m tests.sanitize address $(FLAGS)
	$(BIN)/python -m tests.sanitize thread $(FLAGS)

fuzz: $(VENV)/.dev
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS) $(FLAGS)

bench: $(VENV)/.dev
	$(BIN)/python -m pytest bench/speed $(if $(QCOMP),--qcomp='$(QCOMP)') $(FLAGS)

compete: $(VENV)/.sweep
	$(BIN)/python -m bench.compete --qcomp '$(QCOMP)' --out '$(OUT)' $(FLAGS)

reproduce: $(VENV)/.sweep
	$(BIN)/python -m bench.reproduce --out '$(OUT)' $(if $(MODELS),--models '$(MODELS)') $(REPRODUCE_FLAGS)

docker-image:
	docker build --platform linux/amd64 --tag '$(IMAGE)' .

docker-reproduce: docker-image
	mkdir -p '$(OUT)'
	docker run --rm --init --network $(if $(SCHEDULER),host,none) --user "$$(id -u):$$(id -g)" \
		--volume "$$(realpath '$(OUT)'):/data/results" $(if $(MODELS),--volume "$$(realpath '$(MODELS)'):/models:ro") \
		'$(IMAGE)' reproduce $(if $(MODELS),--models /models) $(REPRODUCE_FLAGS)

clean:
	rm -rf build dist *.egg-info $(VENV)/.package $(VENV)/.sweep $(VENV)/.dev
	find sgps_storm -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

$(VENV)/.package: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Installing into $(VENV) and compiling the kernels. This takes two or three minutes."
	$(INSTALL) --editable .
	@touch $@

# An extra adds packages only, so the kernels are not compiled a second time.
$(VENV)/.sweep $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(VENV)/.package
	$(BIN)/python -c "import tomllib; e = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
		print(*(r for r in e['sweep'] + e['$*'] if not r.startswith('sgps-storm')), sep='\n')" > $@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@
