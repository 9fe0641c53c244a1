import dataclasses
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch

import twr_agents
from support import ENV_IDS, cell_problems, random_problem, shared_file
from twr_agents import pretrained
from twr_agents.evaluation import play
from twr_agents.networks import build_network
from twr_agents.networks.distribution import AllocationDistribution
from twr_agents.networks.features import Links
from twr_agents.oracle import scaled
from twr_agents.recipes import Recipe
from twr_agents.recipes.batches import Batches
from twr_agents.recipes.gradient import rate_of_pairs, relaxed_rate
from twr_gym import Problem, Scenario, load_problems
from twr_gym.engine.actions import Decisions
from twr_gym.engine.layout import Layout


def mean_score(agent, scenario, count):
    agent = twr_agents.make_agent(agent, scenario) if isinstance(agent, str) else agent
    return play(agent, scenario, "tests", range(count))[scenario.task.metrics[0].name].mean()


def share(name, scenario, count):
    return mean_score(name, scenario, count) / mean_score("oracle", scenario, count)


def rate_on(problem, name="relaynet"):
    return mean_score(name, Scenario(channels=[problem]), 1)


def with_scores(proposal, scores):
    return proposal._replace(mac=scores, bc=torch.eye(scores.shape[3]).expand_as(scores))


def links_of(problem):
    layout = Layout(*problem.shape)
    return Links.of(layout.row(problem)[None], layout, "cpu")


@pytest.mark.parametrize(
    ("name", "keywords", "count", "least"),
    [
        ("relaynet", {}, 100, 0.997),
        ("relaynet", {"relay_power_db": 0}, 60, 0.99),
        ("relaynet", {"relay_power_db": 30}, 30, 0.99),
        ("relaynet", {"bs_power_db": 40, "ms_power_db": 40}, 30, 0.98),
        (
            "relaynet",
            {"bs_power_db": 5, "ms_power_db": 5, "relay_power_db": -5, "subcarriers": 256},
            5,
            0.98,
        ),
        ("relaynet", {"relays": 12}, 20, 0.98),
        ("relaynet", {"bs_power_db": 50, "ms_power_db": 50, "relay_power_db": 50}, 20, 0.98),
        ("relaynet", {"weights": (0.3, 1, 2, 4)}, 30, 0.98),
        ("relaynet", {"taps": 1}, 30, 0.98),
        ("relaynet", {"users": 8, "relays": 4, "subcarriers": 64}, 10, 0.97),
        ("relaynet", {"objective": "proportional-fair", "slots": 100}, 2, 0.97),
        ("relaynet", {"csi_delay_ms": 4}, 100, 1.03),
        ("relay-ppo", {}, 100, 0.98),
    ],
)
def test_shipped_agents_reach_their_share(name, keywords, count, least):
    assert share(name, Scenario(**keywords), count) >= least


@pytest.mark.parametrize("name", ["wifi_network.npz", "lopsided.npz"])
def test_relaynet_on_measured_responses_and_on_a_lopsided_band(name):
    problems = load_problems(shared_file(name))
    assert share("relaynet", Scenario(channels=problems), len(problems)) >= 0.98


def test_relaynet_uses_no_solver(monkeypatch):
    monkeypatch.setattr(scaled, "_scale", None)  # Every kernel of the oracle starts here.
    assert mean_score("relaynet", Scenario(), 2) > 0


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_relaynet_picks_the_weights_of_its_env(env_id):
    command = twr_agents.make_agent("relaynet", gym.make(env_id)).training["command"]
    trained_on = env_id.replace("Tracking", "Delayed")
    assert (f"--env {trained_on}" in command) == ("Fair" in env_id or "Delayed" in trained_on)


def test_shipped_weights_are_small_and_have_cards():
    cards = list(pretrained.WEIGHTS_FOLDER.glob("*/model.json"))
    assert len(cards) == 7
    for card in cards:
        assert card.with_suffix(".safetensors").stat().st_size < 2**20
        assert {"command", "seed", "steps", "seconds"} <= set(
            json.loads(card.read_text())["training"]
        )


def test_relabelling_leaves_the_rate_unchanged():
    random = np.random.default_rng(0)
    for problem in cell_problems(5, weights=[1, 2, 3, 4], relay_power_db=[5, 10, 15]):
        u, k, n = map(random.permutation, problem.shape)
        relabelled = Problem(
            problem.bs_gain[k][:, n], problem.ms_gain[u][:, k][..., n],
            relay_power=problem.relay_power[k], weights=problem.weights[u],
        )  # fmt: skip
        assert rate_on(relabelled) == pytest.approx(rate_on(problem), rel=1e-5)


def test_dead_links_are_avoided_and_extremes_are_survived():
    problem = dataclasses.replace(
        cell_problems(1)[0], relay_power=[10, 0, 10], weights=[0, 1, 1, 0]
    )
    assert rate_on(problem) > 0.95 * twr_agents.solve(problem).rate
    for seed in range(20):
        extreme = random_problem(
            seed, 1 + seed % 3, 1 + seed % 2, 1 + seed % 5, spread_db=80, zeros=0.3
        )
        assert 0 <= rate_on(extreme) <= twr_agents.solve(extreme).upper_bound * (1 + 1e-6)


def test_a_decision_never_holds_a_number_for_each_candidate():
    class Largest(torch.overrides.TorchFunctionMode):
        size = 0

        def __torch_function__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **keywords or {})
            self.size = max(self.size, result.numel() if torch.is_tensor(result) else 0)
            return result

    env = gym.make("TwoWayRelay-v0", users=8, relays=4, subcarriers=512)
    agent, (observation, _) = twr_agents.make_agent("relaynet", env), env.reset(seed=0)
    with Largest() as largest:
        action, _ = agent.predict(observation)
    assert 512**2 <= largest.size <= 512**2 + 48 * (8 * 4 * 512)
    assert env.step(action)[1] > 0.95 * twr_agents.solve(env.unwrapped.problem).rate


def test_the_relaxed_rate_of_sharp_scores_is_the_true_rate():
    problem, torch_seed = random_problem(3, 2, 2, 5), torch.manual_seed(0)
    proposal = twr_agents.RelayNet()(links_of(problem))
    scores = torch.zeros_like(proposal.scores)
    scores[0, [0, 1, 2, 3, 3], range(5), torch.randperm(5, generator=torch_seed)] = 40
    sharp = with_scores(proposal, scores)
    rate = problem.rate(sharp.best().allocation(0, problem.relay_power))
    assert relaxed_rate(sharp, links_of(problem)).item() * problem.weights.max() == pytest.approx(
        rate, rel=1e-4
    )
    expected = relaxed_rate(proposal, links_of(problem))
    twice = Links(*(torch.cat([part, part]) for part in links_of(problem)))
    torch.testing.assert_close(relaxed_rate(proposal, links_of(problem), twice), expected)


def test_slopes_are_the_derivatives_of_the_rates():
    links = Links(*(part.double() for part in links_of(random_problem(1))))
    log_power = torch.randn(links.ms_snr.shape, dtype=torch.float64, requires_grad=True)
    power = log_power.exp()
    expected = links._replace(to_bs=power * links.to_bs, to_ms=power * links.to_ms).rates()
    found = links.rates_and_slopes(power)
    torch.testing.assert_close(found, (expected, *torch.autograd.grad(expected.sum(), log_power)))


def test_the_rate_of_the_chosen_pairs_is_the_mean_true_rate():
    problems = [random_problem(seed, 3, 2, 5) for seed in (0, 1)]
    problems = [dataclasses.replace(problem, weights=np.ones(3)) for problem in problems]
    proposal = build_network(feedback=True)(links_of(problems[0]))
    best = proposal.best()
    truths = Links(*map(torch.cat, zip(*map(links_of, problems), strict=True)))
    expected = [problem.rate(best.allocation(0, problem.relay_power)) for problem in problems]
    assert rate_of_pairs(proposal, best, truths).item() == pytest.approx(
        np.mean(expected), rel=1e-4
    )


def test_extreme_problems_give_finite_gradients():
    network = build_network(feedback=True, depth=2)
    for seed in range(20):
        problem = random_problem(seed, 1 + seed % 3, 1 + seed % 2, 1 + seed % 5, 80, zeros=0.3)
        proposal = network(links_of(problem))
        rates = relaxed_rate(proposal, links_of(problem))
        (rates + rate_of_pairs(proposal, proposal.best(), links_of(problem))).backward()
    assert all(parameter.grad.isfinite().all() for parameter in network.parameters())


def test_varied_batches_do_not_let_the_truth_show():
    batches = Batches(Scenario(csi_noise_db=-200), seed=0, vary=True)
    for simulator in (batches.next() for _ in range(20)):
        np.testing.assert_allclose(simulator.seen_rows, simulator.rows, rtol=1e-4)
        assert simulator.rows[:, : simulator.layout.gain_count].all()


@torch.no_grad()
def test_log_probabilities_are_those_of_the_samples():
    """E[q(a)/p(a)] = 1 for any other distribution q, only if p is how the samples were drawn."""
    torch.manual_seed(0)
    links, instance = links_of(random_problem(0)), torch.zeros(100_000, dtype=torch.int64)
    proposal = twr_agents.RelayNet()(links)
    proposal = with_scores(proposal, torch.randn_like(proposal.scores))
    other = proposal._replace(
        mac=0.5 * proposal.mac, mac_power=proposal.mac_power + 0.3 * torch.randn(1, 4, 3)
    )
    p = AllocationDistribution(proposal, instance, torch.tensor(-0.3))
    q = AllocationDistribution(other, instance, torch.tensor(-0.6))
    samples = p.sample()
    assert (np.sort(samples.pairing) == [0, 1, 2]).all()
    assert (q.evaluate(samples)[0] - p.evaluate(samples)[0]).exp().mean() == pytest.approx(
        1, abs=0.015
    )


@torch.no_grad()
def test_the_density_sums_to_one():
    torch.manual_seed(0)
    grid = (np.arange(2000) + 0.5) / 2000
    proposal = twr_agents.RelayNet()(links_of(random_problem(0, 1, 1, 2)))
    distribution = AllocationDistribution(
        proposal, torch.zeros(2000, dtype=torch.int64), torch.tensor(-0.5)
    )
    zeros, shares = np.zeros((2000, 2), int), np.column_stack([grid, 1 - grid])
    pairings = (zeros + pairing for pairing in ([0, 1], [1, 0]))
    total = sum(
        distribution.evaluate(Decisions(j, zeros, zeros, shares))[0].exp().mean() for j in pairings
    )
    assert total == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("name", ["relaynet", "relay-ppo"])
def test_sampled_and_re_evaluated_log_probabilities_agree(name, deterministic):
    env = twr_agents.make_vec_env(n_envs=6, seed=0)
    network = twr_agents.make_agent(name, env)._network
    spaces = env.observation_space, env.action_space
    policy = twr_agents.RelayPolicy(*spaces, lambda _: 0.0, **network.architecture)
    policy.network = network
    observations = torch.as_tensor(env.reset()).repeat_interleave(2, dim=0)
    with torch.no_grad():
        actions, values, log_probs = policy(observations, deterministic)
    order = torch.randperm(12)
    again = policy.evaluate_actions(observations[order], actions[order])
    torch.testing.assert_close(again[:2], (values[order], log_probs[order]), atol=2e-3, rtol=1e-4)


@pytest.mark.parametrize(
    ("algo", "policy", "steps", "least"),
    [
        ("gradient", "relay", 1500, 0.95),
        ("imitation", "relay", 1500, 0.93),
        ("ppo", "relay", 25_000, 0.88),
        ("gradient", "feedback", 1000, 0.95),
        ("imitation", "feedback", 1000, 0.95),
    ],
)
def test_each_way_of_training_relaynet_learns(algo, policy, steps, least):
    torch.manual_seed(0)
    scenario = Scenario(users=2, relays=2, subcarriers=8)
    learner = Recipe.of(algo, policy, steps, vary=False).learner(scenario, "cpu", None)
    learner.start(seed=0, steps=0)
    done = 0
    while done < steps:
        done += learner.advance(done / steps)
    assert share(learner.agent, scenario, 100) > least


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("model.safetensors", lambda content: content[:500], "cut off"),
        ("model.json", lambda content: content[:50], "cut off"),
        (
            "model.json",
            lambda content: content.replace(b'"version": 2', b'"version": 9'),
            "upgrade",
        ),
        (
            "model.json",
            lambda content: content.replace(b'"width": 48', b'"width": 16'),
            "does not describe",
        ),
    ],
)
def test_a_damaged_model_is_named(tmp_path, file, damage, message):
    folder = shutil.copytree(pretrained.WEIGHTS_FOLDER / "relaynet", tmp_path / "model")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(ValueError, match=f"{file}.*{message}"):
        twr_agents.load_agent(folder, Scenario())


@pytest.mark.parametrize(
    "keywords",
    [{}, {"relay_power_db": [-20, 40, -np.inf]}, {"users": 1, "relays": 1, "subcarriers": 1}],
)
def test_the_quick_decision_is_that_of_the_torch_network_even_as_it_trains(keywords):
    env = gym.make_vec("TwoWayRelay-v0", 12, **keywords)
    agent = twr_agents.make_agent("relaynet", env)
    rows, network = agent.read(env.reset(seed=0)[0]), agent._network
    for _ in range(2):
        quick, usual = agent.decide(rows, True), network(Links.of(rows, agent.layout, "cpu")).best()
        np.testing.assert_equal(quick[:3], usual[:3])
        np.testing.assert_allclose(quick.share, usual.share, atol=2e-5)
        shrunk = {name: 0.97 * weights for name, weights in network.state_dict().items()}
        network.load_state_dict(shrunk, assign=True)  # In new storage.
