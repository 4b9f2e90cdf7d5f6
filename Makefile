BIN := .venv/bin
SOURCE := windbid resources assets pipelines
export DAGSTER_DISABLE_TELEMETRY := 1

.PHONY: setup demo test test-slow test-cluster test-long test-wheel test-git lint docs pins

setup: .venv/installed

# uv, unlike pip, can override the pin that keeps FLORIS and Dagster apart.
.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/uv || (python3 -m venv .venv && $(BIN)/python -m pip install --quiet uv)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		--constraints constraints.txt --editable ".[cluster,netcdf]" --group dev --group floris
	touch $@

demo: setup
	$(BIN)/windbid demo

test: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-slow: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m slow

# Starts its own PostgreSQL, Redis and workers on loopback.
test-cluster: setup
	$(BIN)/pytest --numprocesses 2 -m cluster

# Both of the above as CI runs them: together, and without the drills.
test-long: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "(slow or cluster) and not drill"

# These install the package outside the checkout: the built wheel, and the last commit with pip.
test-wheel: setup
	$(BIN)/pytest tests/pipelines/test_installed.py -m installed -k wheel

test-git: setup
	$(BIN)/pytest tests/pipelines/test_installed.py -m installed -k git

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(SOURCE)
	$(BIN)/lint-imports --no-cache

docs: setup
	$(BIN)/python -m pipelines.reference docs

pins:
	$(BIN)/uv pip freeze --python $(BIN)/python --exclude-editable | grep -vE '^(pip|uv|py-spy)==' > constraints.txt
