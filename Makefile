PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint wheel results bench

demo: $(VENV)/.run
	@mkdir -p out/demo
	@$(BIN)/ocp example paper > out/demo/two_burns.toml
	@$(BIN)/ocp example heo_grow_and_turn > out/demo/heo.toml
	@$(BIN)/ocp example heo_real_forces > out/demo/real.toml
	@printf "\n1. The paper's own two-burn case, with the proof that no two burns do better\n\n"
	$(BIN)/ocp solve out/demo/two_burns.toml --out out/demo/two_burns
	@printf "\n2. A like transfer with its target one orbit on, and any number of burns\n\n"
	$(BIN)/ocp solve out/demo/heo.toml --out out/demo/j2
	@printf "\n3. What each further burn buys\n\n"
	$(BIN)/ocp compare out/demo/heo.toml --impulses 2-6 --out out/demo/counts
	@printf "\n4. That plan misses under real forces\n\n"
	$(BIN)/ocp replay out/demo/j2/plan.json --environment out/demo/real.toml --epoch 2026-05-17 > out/demo/replay.txt
	@sed -n '/^arrival/p; /^force/,$$p' out/demo/replay.txt
	@printf "\n5. Planned for those forces and a thruster, it arrives\n\n"
	$(BIN)/ocp solve out/demo/real.toml --out out/demo/real

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.test
	bash .ci/check-install $(BIN)/python

results: $(VENV)/.run
	$(BIN)/python -m problems.reproduce

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@ $(VENV)/.run
