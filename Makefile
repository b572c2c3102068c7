# Each target sets up what it needs, under .venv*/. See docs/install.md.
PYTEST = pytest --numprocesses 2 --dist worksteal $(ARGS)

.PHONY: demo test test-jazzy test-wheel lint bench clean

demo:
	@scripts/run --no-tools --no-ros spaceid demo capture

test:
	@scripts/run $(if $(NO_ROS),--no-ros) $(PYTEST)

test-jazzy:
	@scripts/run --jazzy $(PYTEST)

test-wheel:
	@scripts/test-wheel

lint:
	@scripts/run --no-ros sh -ec 'ruff check; ruff format --check; mypy; lint-imports'

bench:
	@scripts/run --bench python -m benchmarks $(ARGS)

clean:
	rm -rf .venv .venv-*
