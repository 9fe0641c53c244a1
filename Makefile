PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Other people's tools get an environment of their own, since they ask for other versions.
TOOLS := .venv-tools
LOWEST := .venv-lowest
# The install compiles nothing, so Python must keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: leaderboard test compiled lint format docs notebook results published lowest soundness tune
.PHONY: rl-zoo rl-zoo-controls torchrl torchrl-relays minari

## Train RelayPPO and stock PPO, then rank them beside the oracle, the baselines and shipped agents.
leaderboard: $(VENV)/.rl
	$(BIN)/twr train --algo ppo --policy relay --steps 100000 --out runs/relay-ppo \
		$(if $(wildcard runs/relay-ppo/run.json),--resume)
	$(BIN)/twr train --algo ppo --out runs/ppo $(if $(wildcard runs/ppo/run.json),--resume)
	$(BIN)/twr bench --suite paper --out runs/leaderboard \
		--agents oracle,oracle-quick,relaynet,relay-ppo,epa-refined,greedy,epa,rra \
		--agents relay-ppo-just-trained=runs/relay-ppo,stock-ppo-just-trained=runs/ppo

## While one core lints and builds the docs, the other compiles, which each worker would repeat.
test: $(VENV)/.dev
	$(MAKE) -j 2 compiled lint docs
	$(BIN)/pytest -n 2 --dist worksteal

compiled: $(VENV)/.dev
	@$(BIN)/twr bench --env TwoWayRelayDeadline-v0 --set subcarriers=4 --set slots=12 --instances 2 \
		--agents epa,dp,relaynet > /dev/null

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

## The documentation site. Any warning is an error.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "The site is at build/site/index.html"

notebook: $(VENV)/.dev
	$(BIN)/python docs/tutorial_notebook.py

## The tests, with each dependency but torch at the lowest version that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -o '"[a-z][^" ]*>=[0-9.]*"' pyproject.toml | sed 's/"//g; s/\[.*\]//; s/>=/==/' \
		| grep -v '^torch=\|^hatchling=' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/pins.txt \
		$$(grep '^torch==' constraints.txt) -e ".[rl,dev,docs]"
	@# Old packages use what their own newer dependencies have deprecated.
	$(LOWEST)/bin/pytest -n 2 --dist worksteal -W ignore::DeprecationWarning

## The oracle against independent references, on 200,000 varied problems.
soundness: $(VENV)/.dev
	PYTHONPATH=examples $(BIN)/python tests/soundness.py 200000

## The search for the references' settings, on validation episodes.
tune: $(VENV)/.rl
	$(BIN)/python -m twr_bench.studies.tuning

## Train and score every published entry again. It resumes, and wants an idle machine.
results: $(VENV)/.rl
	$(BIN)/python experiments/publish.py
	$(MAKE) published

## The published results, as docs/leaderboard.md and as a page.
published: $(VENV)/.rl
	$(BIN)/twr leaderboard experiments/results --out runs/published
	@cp runs/published/leaderboard.md docs/leaderboard.md

## The recipes in examples/other_tools, each against the real package and in a temporary folder.
rl-zoo: $(TOOLS)/.rl_zoo3
	logs=$$(mktemp -d) && trap 'rm -r "$$logs"' EXIT && \
	$(TOOLS)/bin/python -m rl_zoo3.train --algo ppo --env TwoWayRelay-v0 --gym-packages twr_gym \
		--conf-file examples/other_tools/rl_zoo_ppo.yml --seed 0 --log-folder "$$logs" \
		--log-interval 100 && \
	$(TOOLS)/bin/twr bench --agents "epa,sb3:$$logs/ppo/TwoWayRelay-v0_1/TwoWayRelay-v0.zip"

ALGO ?= td3
TASK ?= TwoWayRelayBattery-v0
rl-zoo-controls: $(TOOLS)/.rl_zoo3
	logs=$$(mktemp -d) && trap 'rm -r "$$logs"' EXIT && \
	$(TOOLS)/bin/python -m rl_zoo3.train --algo $(ALGO) --env $(TASK) --gym-packages twr_gym \
		--conf-file agents/twr_agents/recipes/zoo/$(ALGO).yml --seed 0 --log-folder "$$logs" \
		--eval-freq -1 --log-interval 1000 $(ZOO_OPTIONS) && \
	$(TOOLS)/bin/twr bench --env $(TASK) --agents "paced,sb3:$$logs/$(ALGO)/$(TASK)_1/$(TASK).zip"

torchrl-relays: $(TOOLS)/.torchrl
	$(TOOLS)/bin/python examples/other_tools/relays_with_torchrl.py

torchrl: $(TOOLS)/.torchrl
	$(TOOLS)/bin/python examples/other_tools/train_with_torchrl.py

minari: $(TOOLS)/.minari
	data=$$(mktemp -d) && trap 'rm -r "$$data"' EXIT && \
	MINARI_DATASETS_PATH="$$data" $(TOOLS)/bin/python examples/other_tools/record_with_minari.py

$(TOOLS)/.minari: PACKAGE_EXTRAS := [create,hdf5]
$(TOOLS)/.rl_zoo3 $(TOOLS)/.torchrl $(TOOLS)/.minari: pyproject.toml
	test -d $(TOOLS) || $(PYTHON) -m venv $(TOOLS)
	$(TOOLS)/bin/python -m pip install --quiet $$(grep '^torch==' constraints.txt) -e ".[rl,pettingzoo]" \
		"$(patsubst .%,%,$(@F))$(PACKAGE_EXTRAS)"
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.rl: EXTRAS := rl
$(VENV)/.dev: EXTRAS := rl,dev,docs
$(VENV)/.rl $(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[$(EXTRAS)]"
	@touch $@
