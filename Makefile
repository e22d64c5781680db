PYTHON ?= python3
BIN := .venv/bin
PORT ?= 8000

.PHONY: demo test test-lowest lint lock bench

demo: .venv/.run
	$(BIN)/b2fmap demo --port $(PORT)

test: lint .venv-asam/.ready
	sh tests/install-system-packages.sh
	$(BIN)/pytest -n 2 --dist loadfile

# The oldest libraries that the requirements allow, with current test tools. It needs Python 3.11.
test-lowest: .venv/.dev .venv-asam/.ready
	sh tests/install-system-packages.sh
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dask --extra plot --extra recordings \
	  --resolution lowest-direct --python .venv-lowest --no-annotate --no-header -o .venv-lowest/all.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/all.txt --editable '.[dev]'
	.venv-lowest/bin/pytest -n 2 --dist loadfile

lock: .venv/.dev
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 --no-annotate \
	  --custom-compile-command "make lock" -o constraints.txt

# mypy and import-linter are given the source as it is installed, under the one name.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/oxlint --deny-warnings static/js
	@typed=$$(mktemp -d) && trap 'rm -r "$$typed"' EXIT && cp -R b2fmap wsgi.py "$$typed" \
	  && cp -R server migrations "$$typed/b2fmap" && cd "$$typed" \
	  && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" b2fmap wsgi.py \
	  && "$(CURDIR)/$(BIN)/lint-imports" --no-logo --no-cache "$(CURDIR)/pyproject.toml"

# docs/performance.md explains ROWS, DRIVES, TOWN, KM and RELEASE.
bench: .venv/.dev .venv-tipg/.ready
	@sh benchmarks/speed/install-rivals.sh
	@$(BIN)/python -m benchmarks.speed $(ROWS) $(if $(DRIVES),--drives "$(DRIVES)") $(if $(KM),--km $(KM)) \
	  $(if $(TOWN),--town "$(TOWN)") $(if $(RELEASE),--release "$(RELEASE)")

# ASAM's OpenDRIVE checker needs NumPy 1, so it gets an environment of its own.
.venv-asam/.ready:
	$(PYTHON) -m venv .venv-asam
	.venv-asam/bin/pip install --quiet --disable-pip-version-check 'asam-qc-opendrive>=1.0,<2' \
	  || { [ "$$(uname -sm)" != "Linux x86_64" ] && echo "NOT INSTALLED: ASAM's checker, on this platform"; }
	touch $@

.venv-tipg/.ready:
	$(PYTHON) -m venv .venv-tipg
	.venv-tipg/bin/pip install --quiet --disable-pip-version-check 'tipg>=1.6,<2' 'uvicorn[standard]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements.txt constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	touch $@

.venv/.dev: pyproject.toml requirements.txt constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.run
