import dataclasses
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3.common.env_checker
import torch
import yaml
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import twr_agents
import twr_gym
from support import (
    BATTERY,
    DEADLINE,
    ROOT,
    SMALL,
    TRACKING,
    assert_same,
    random_problem,
    share_by_hand,
)
from twr_agents import make_agent, solve, with_control_actions
from twr_agents.control import Lookahead, Reader
from twr_agents.evaluation import Validation, play
from twr_agents.recipes import Recipe
from twr_agents.recipes.task_variety import ranges_of, varied_task
from twr_agents.sb3 import model_agent
from twr_gym import Problem
from twr_gym.registration import scenario_for
from twr_gym.tasks import Battery, enter_task

TINY = {"users": 2, "relays": 2, "subcarriers": 8, "slots": 12}
BUSY = TINY | {"packet_chance": 0.5, "packet_bits": 4, "deadline_slots": 4}
TASKS = [(BATTERY, TINY), (DEADLINE, BUSY), (DEADLINE, BUSY | {"mains": True})]
CONTROLLERS = ["paced", "lyapunov", "lookahead", "learned-control", "learned-control-relaynet"]


def rates(agent, scenario, episodes=24):
    agent = make_agent(agent, scenario) if isinstance(agent, str) else agent
    return play(agent, scenario, "tests", range(episodes))["rate"]


def test_controls_are_shares_and_weights_for_the_solver():
    env = with_control_actions(gym.make(DEADLINE, **BUSY | {"packet_chance": 1}))
    env.reset(seed=0)
    seen = env.unwrapped.problem
    steered = Problem(
        seen.bs_gain, seen.ms_gain, relay_power=seen.relay_power * [0.25, 1], weights=[0.1, 10]
    )
    info = env.step(np.float32([0, 1, -1, 1]))[4]
    assert info["relay_power_spent"] == pytest.approx(steered.relay_power, rel=1e-5)
    found = steered.weights @ (info["uplink_rate"] + info["downlink_rate"])
    assert found == pytest.approx(solve(steered, max_passes=1).rate, rel=1e-4)
    assert not env.step(np.float32([-1, -1, 0, 0]))[4]["relay_power_spent"].any()


def test_the_summary_has_the_charge_and_the_channels_lead_over_its_own_mean():
    problems = [Problem([[gain]], [[[gain]]], 1, 1, relay_power=3) for gain in (1, 4)]
    env = with_control_actions(gym.make(BATTERY, channels=problems, slots=4, harvest_share=1))
    env.reset(seed=0)
    first, second = (solve(problem).rate for problem in problems)
    lead, usual = 2 * np.log(2 * second / (first + second)), np.log((first + second) / 2) / 3
    expected = [1 / 4, 3 / 4, 3**-0.5, 7 / 20, np.log(8) / 3, 1, lead, usual]
    spread, mean = [1, 0.3, 0.13, 0.3, 0.3, 0.4, 0.8, 0.5], [0, 0.5, 0.2, 0.35, 0.55, 0.2, 0, 0.2]
    assert env.step([-1])[0] * spread + mean == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [*TASKS, (BATTERY, TINY | {"observation_mode": "dict", "action_mode": "dict"})],
)
def test_the_wrapped_env_passes_both_checkers_and_can_be_made_again(env_id, keywords):
    env = with_control_actions(gym.make(env_id, **keywords))
    check_env(env, skip_render_check=True)
    stable_baselines3.common.env_checker.check_env(env)
    env.reset(seed=0)
    action, twin = env.action_space.sample(), pickle.loads(pickle.dumps(env))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    again.reset(seed=0)
    assert_same([twin.step(action), again.step(action)], [env.step(action)] * 2)


@pytest.mark.parametrize("observation_mode", ["flat", "dict"])
@pytest.mark.parametrize(("env_id", "keywords"), TASKS)
def test_vector_forms_match_batches_of_wrapped_single_envs(env_id, keywords, observation_mode):
    keywords = keywords | {"slots": 5, "observation_mode": observation_mode}
    make = functools.partial(gym.make, env_id, **keywords)
    for mode in ("NextStep", "SameStep"):
        native = with_control_actions(gym.make_vec(env_id, 2, autoreset_mode=mode, **keywords))
        sync = gym.vector.SyncVectorEnv(
            [lambda: with_control_actions(make())] * 2, autoreset_mode=mode
        )
        assert_same(native.reset(seed=0), sync.reset(seed=0))
        for step in range(14):
            actions = native.action_space.sample()
            assert_same(native.step(actions), sync.step(actions))
            if step == 1:
                assert_same(
                    *(
                        e.reset(options={"reset_mask": np.array([True, False])})
                        for e in (native, sync)
                    )
                )

    native = with_control_actions(twr_agents.make_vec_env(env_id, 2, seed=0, **keywords))
    dummy = DummyVecEnv([lambda: with_control_actions(make())] * 2)
    dummy.seed(0)
    assert_same(native.reset(), dummy.reset())
    for _ in range(7):
        assert_same(native.step(actions), dummy.step(actions))


def test_bad_uses_are_refused():
    with pytest.raises(ValueError, match="no batteries or traffic"):
        with_control_actions(gym.make(TRACKING))
    env = with_control_actions(gym.make(BATTERY))
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0, 0])
    env.reset()
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        env.step([0, 0])
    changed = with_control_actions(VecNormalize(twr_agents.make_vec_env(BATTERY, 2)))
    with np.errstate(all="ignore"), pytest.warns(UserWarning, match="with_control_actions first"):
        changed.reset()


@pytest.mark.parametrize("algorithm", [PPO, RecurrentPPO])
def test_a_users_model_of_controls_scores_the_same_on_the_plain_env(twr, algorithm):
    env = with_control_actions(gym.make(DEADLINE, **BUSY))
    policy = "MlpPolicy" if algorithm is PPO else "MlpLstmPolicy"
    callback = twr_agents.OracleCallback(instances=2)
    model = algorithm(policy, env, n_steps=12, batch_size=12, seed=0).learn(12, callback)
    assert callback.best_share == share_by_hand(
        model_agent(env.unwrapped, model), env.unwrapped.scenario, 2
    )

    total = 0.0
    for episode in range(3):
        (seen, _), state = env.reset(options={"stream": "benchmark-v1", "episode": episode}), None
        for _ in range(12):
            action, state = model.predict(seen, state, deterministic=True)
            seen, reward, *_ = env.step(action)
            total += reward
    model.save("model")
    settings = [word for pair in BUSY.items() for word in ("--set", "{}={}".format(*pair))]
    (row,) = twr(
        "bench",
        "--env",
        DEADLINE,
        *settings,
        "--instances",
        3,
        "--agents",
        "sb3:model.zip",
        "--json",
    ).json()
    assert (row["mean_rate"], row["kind"]) == (
        pytest.approx(total / 36, rel=1e-4),
        "solver-assisted",
    )


def test_the_callback_notices_changed_summaries():
    env = with_control_actions(gym.make(BATTERY, **TINY))
    env = gym.wrappers.TransformObservation(env, lambda seen: seen / 2, None)
    with pytest.warns(UserWarning, match="VecNormalize alone"):
        PPO("MlpPolicy", env, n_steps=2, batch_size=2).learn(
            2, twr_agents.OracleCallback(instances=1)
        )


def test_paced_spends_its_share_and_all_in_the_last_slot():
    env = gym.make(BATTERY, relays=1, slots=30)
    agent, (seen, _), shares = make_agent("paced", env), env.reset(seed=0), []
    for _ in range(30):
        charge = env.unwrapped.problem.relay_power[0]
        seen, *_, info = env.step(agent.predict(seen)[0])
        shares.append(info["relay_power_spent"][0] / charge)
    assert [shares[0], shares[10], shares[-1]] == pytest.approx(
        [agent.controller.share] * 2 + [1], rel=1e-4
    )


@pytest.mark.parametrize(("horizon", "expected"), [(10, 1.5), (4, 2.25), (50, 1.5)])
def test_lookahead_spreads_a_sure_harvest_evenly(horizon, expected):
    """It has 6 now, and 1 more in each later slot of the 10."""
    env = gym.make(BATTERY, slots=10, harvest_share=1, observation_mode="dict")
    reader, agent = Reader(env.unwrapped.scenario), make_agent("lookahead", env)
    situation, _ = reader.read(agent.read(env.reset(seed=0)[0])[None], reader.blank(1))
    shares, _ = Lookahead(horizon, trust=1, later_trust=1, opportunism=1)(reader, situation)
    assert 6 * shares[0] == pytest.approx([expected] * 3)


def test_lookahead_makes_room_for_a_harvest_that_would_overflow():
    env = gym.make(
        BATTERY, relays=20, initial_charge_slots=20, harvest_slots=1e6, observation_mode="dict"
    )
    reader, agent = Reader(env.unwrapped.scenario), make_agent("lookahead", env)
    situation, _ = reader.read(agent.read(env.reset(seed=0)[0])[None], reader.blank(1))
    shares, _ = Lookahead(1e3, trust=1, later_trust=0, opportunism=0)(reader, situation)
    assert situation.is_on.any()
    assert 20 * shares == pytest.approx(np.where(situation.is_on, 5.15, 0.2), rel=1e-3)


@pytest.mark.parametrize("env_id", [BATTERY, DEADLINE])
def test_the_references_and_the_shipped_controller_keep_their_leads(env_id):
    scenario = scenario_for(env_id, {})
    means = {name: rates(name, scenario).mean() for name in ["oracle-quick", *CONTROLLERS[:4]]}
    assert min(means[name] for name in CONTROLLERS[:4]) > 1.55 * means["oracle-quick"]
    assert min(means["lookahead"], means["learned-control"]) > 1.015 * means["paced"]


@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        *TASKS,
        (
            BATTERY,
            TINY | {"csi_delay_ms": 2, "initial_charge_slots": 0, "relay_power_db": [-np.inf, 30]},
        ),
        (DEADLINE, {"slots": 12, "channels": [random_problem(n, zeros=0.2) for n in range(12)]}),
        (SMALL, {}),
    ],
)
def test_controllers_play_any_env_soundly(name, env_id, keywords):
    scenario = scenario_for(env_id, keywords)
    assert rates(name, scenario, 4).mean() > 0.6 * rates("oracle", scenario, 4).mean() > 0


@pytest.mark.parametrize(("algo", "steps"), [("es", 12_000), ("ppo", 16_000)])
def test_training_on_controls_learns_to_save(algo, steps):
    torch.manual_seed(0)
    scenario = scenario_for(
        BATTERY,
        TINY | {"slots": 25, "harvest_share": 0.001, "initial_charge_slots": 20, "subcarriers": 4},
    )
    learner = Recipe.of(algo, "control", steps, vary=False).learner(scenario, "cpu", None)
    learner.start(seed=0, steps=0)
    if algo == "es":  # It would begin as dp, which already saves.
        learner.model.relay.out.bias.data += 1
    before, done = rates(learner.agent, scenario, 64).mean(), 0
    while done < steps:
        done += learner.advance(done / steps)
    assert rates(learner.agent, scenario, 64).mean() > 1.03 * before


@dataclasses.dataclass(frozen=True)
class Thrifty(Battery):
    """It ranks by a cost, which the rate works against."""

    metrics = (twr_gym.Metric("saving", "Saving"),)

    def score(self, episodes, sent, reward):
        return {"saving": -sent.relay_power_spent.sum(axis=1)}


def test_evolution_climbs_what_the_task_ranks_by():
    sizes = {"users": 1, "relays": 1, "subcarriers": 2, "slots": 3}
    scenario = twr_gym.Scenario(objective=enter_task(Thrifty), **sizes)
    torch.manual_seed(0)
    learner = Recipe.of("es", None, None, vary=False).learner(scenario, "cpu", None)
    learner.start(seed=0, steps=0)
    before = play(learner.agent, scenario, "tests", range(20))["saving"].mean()
    for _ in range(50):
        learner.advance(0.1)
    assert play(learner.agent, scenario, "tests", range(20))["saving"].mean() > 0.7 * before


@pytest.mark.parametrize(("env_id", "keywords"), TASKS)
def test_an_untrained_correction_is_dp(env_id, keywords):
    scenario = scenario_for(env_id, keywords)
    learner = Recipe.of("es", None, None, vary=False).learner(scenario, "cpu", None)
    assert rates(learner.agent, scenario, 4) == pytest.approx(rates("dp", scenario, 4), rel=1e-4)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (BATTERY, {"battery_slots": 1, "initial_charge_slots": 1}),
        (BATTERY, {"battery_slots": 1000}),
        (DEADLINE, {"deadline_slots": 2}),
        (DEADLINE, {"packet_chance": 0.9, "packet_bits": 1}),
    ],
)
def test_the_shipped_controller_holds_up_away_from_the_usual_keywords(env_id, keywords):
    scenario = scenario_for(env_id, keywords | {"subcarriers": 8})
    learned, *rules = (rates(n, scenario, 8).mean() for n in ("learned-control", "dp", "lookahead"))
    assert learned > 0.98 * max(rules)


def test_the_shipped_controller_warns_outside_its_range():
    with pytest.warns(UserWarning, match="deadline_slots from 1 to 20, and may do poorly at 50"):
        make_agent("learned-control", gym.make(DEADLINE, deadline_slots=50))


@pytest.mark.parametrize(
    ("env_id", "keywords"), [*TASKS, (BATTERY, TINY | {"harvest": np.arange(1.0, 30)})]
)
def test_varied_tasks_keep_the_cell_and_a_users_own_series(env_id, keywords):
    scenario, random = scenario_for(env_id, keywords), np.random.default_rng(0)
    varied = [varied_task(scenario, random) for _ in range(200)]
    assert {dataclasses.replace(each, task_settings=scenario.task_settings) for each in varied} == {
        scenario
    }
    assert len(set(varied)) == 200
    for name, (least, most) in ranges_of(scenario).items():
        values = [getattr(each.task, name) for each in varied]
        assert min(values) < least + 0.2 * (most - least) < 0.5 * most < max(values)
    if "harvest" in keywords:
        assert {each.task.harvest for each in varied} == {scenario.task.harvest}


@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3"])
def test_the_zoo_files_are_the_recipes(algo):
    files = yaml.safe_load((ROOT / f"agents/twr_agents/recipes/zoo/{algo}.yml").read_text())
    zoo, recipe = files[DEADLINE], Recipe.of(algo, "control", None, vary=False)
    model = recipe.learner(scenario_for(DEADLINE, BUSY), "cpu", None).algorithm
    assert files[BATTERY] == zoo
    assert (recipe.steps, model.n_envs, model.gamma) == (
        zoo["n_timesteps"], zoo["n_envs"], zoo["gamma"],
    )  # fmt: skip
    assert zoo["policy_kwargs"].items() <= model.policy_kwargs.items()


@pytest.mark.parametrize(
    ("env_id", "keywords", "rules"),
    [
        (BATTERY, TINY, ["paced", "lyapunov", "lookahead", "dp"]),
        (TRACKING, TINY, ["oracle-expected", "oracle-predicted"]),
        (SMALL, {}, []),
    ],
)
def test_the_reference_is_the_strongest_rule_on_the_validation_episodes(env_id, keywords, rules):
    scenario = scenario_for(env_id, keywords)
    means = {
        name: play(make_agent(name, scenario), scenario, "validation", range(4))["rate"].mean()
        for name in ["epa", "oracle", *rules]
    }
    validation, best = Validation(scenario, 4), max(means, key=means.get)
    share = validation.share_of_reference(validation.share(make_agent("epa", scenario)))
    assert (validation.reference[0], share) == (best, pytest.approx(means["epa"] / means[best]))
