PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: setup demo view live test lint bench reference tables wheel lowest

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/streamproc replay config.yaml --overwrite

view: demo
	$(BIN)/streamproc view out

live: setup
	@echo "Open http://127.0.0.1:9310/ and wait for the arrivals at 00:54:05. Ctrl-C stops."
	rm -rf examples/out/live
	$(BIN)/streamproc serve config.yaml --port 18000 --speed 4 & server=$$!; \
		trap 'kill $$server 2>/dev/null' EXIT INT TERM; $(BIN)/streamproc daemon examples/live.yaml

# One worker more than there are cores, since many tests wait for a daemon or a browser.
# Where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would compile the source again.
test: setup
	$(BIN)/python -m compileall -q streamproc kernels
	$(BIN)/pytest --numprocesses $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --maxprocesses 4 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# beampower's wheel needs AVX-512, so it is compiled here, without its GPU part.
# PyOcto asks for NumPy 1 on Python 3.11, and runs on our NumPy 2.
bench: setup
	CMAKE_ARGS=-DCMAKE_CUDA_COMPILER=NOTFOUND $(BIN)/python -m pip install --quiet --constraint constraints.txt \
		--no-binary beampower beampower pandas pyproj xdas
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --no-deps pyocto
	$(BIN)/python -m bench $(ONLY)

wheel: setup
	.ci/wheel

lowest: setup
	.ci/lowest

reference: setup
	$(BIN)/python -m docs.make_reference

tables: setup
	$(BIN)/python -c 'from streamproc.location.travel_times import write_packaged_tables; write_packaged_tables()'
	$(BIN)/python -c 'from streamproc.location.ellipticity import write_packaged_coefficients; write_packaged_coefficients()'
