PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: leaderboard test lint format published soundness

## Train a stock PPO agent, then rank it beside the oracle, the baselines and the shipped agents.
leaderboard: $(VENV)/.rl
	$(BIN)/twr train --algo ppo --out runs/ppo $(if $(wildcard runs/ppo/run.json),--resume)
	$(BIN)/twr bench --suite paper --out runs/leaderboard \
		--agents oracle,oracle-quick,relaynet,relay-ppo,epa-refined,greedy,epa,rra,runs/ppo

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

## The oracle against independent references, on 200,000 varied problems.
soundness: $(VENV)/.dev
	PYTHONPATH=examples $(BIN)/python tests/soundness.py 200000

## The published results, as docs/leaderboard.md and as a page.
published: $(VENV)/.rl
	$(BIN)/twr leaderboard experiments/results --out runs/published
	@cp runs/published/leaderboard.md docs/leaderboard.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.rl: EXTRAS := rl
$(VENV)/.dev: EXTRAS := rl,dev
$(VENV)/.rl $(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[$(EXTRAS)]"
	@# On every core, unlike pip. Some packages ship files that are not meant to compile.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib || true
	@touch $@
