import csv
import dataclasses
import itertools
import json
import re
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from markdown_it import MarkdownIt
from rich.console import Console

import publish
from support import ROOT, SMALL
from twr_agents import make_agent, solve_many
from twr_agents.evaluation import play
from twr_bench.reports import terminal
from twr_bench.scoring import SUITE_TITLES, shipped, standings
from twr_bench.scoring.leaderboard import read_results, tables
from twr_bench.scoring.results import Result, SuiteRecord
from twr_bench.scoring.suites import STREAM, frozen_suites
from twr_gym.tasks.metrics import RATE

BEST = np.random.default_rng(0).lognormal(2.5, 0.6, 200)
NAMES = ["<script>alert(1)</script>", "=1+1", "[red]a|b", "_$x^$ *y* &amp; :smile:"]


def result(agent, rates, **changes):
    suite = SuiteRecord("test-v1", "a test", "abc", 200, len(rates), True, (RATE,))
    scores = {"rate": rates} | ({"bound": 1.25 * rates} if agent == "oracle" else {})
    made = Result(suite, agent, "classical", "digest", 1.0, None, {}, "twr bench", {}, scores)
    return dataclasses.replace(made, **changes)


def save(folder, *results):
    for each in (result("oracle", BEST), *results):
        each.write(Path(folder))


def test_summaries_ties_and_paired_differences(twr):
    wobble = np.resize([0.5, -0.4999], 200)
    shares = np.linspace(0.3, 0.5, 200)
    save("a", result("close", 0.999 * BEST), result("low", shares * BEST))
    save("b", result("twin", shares * BEST + wobble * 0.1))
    rows = twr("leaderboard", "a", "b", "--json").by_agent()
    ranks = {name: (row["rank"], row["tied"]) for name, row in rows.items()}
    assert ranks == {"oracle": (1, False), "close": (2, False), "twin": (3, True), "low": (3, True)}
    assert rows["close"]["difference_interval"][1] < 0  # Though their own intervals overlap.
    assert rows["close"]["fraction_of_bound"] == pytest.approx(0.999 / 1.25)
    assert rows["low"]["fraction_of_oracle"] == pytest.approx(shares @ BEST / BEST.sum())
    assert rows["low"]["fifth_percentile_share"] == pytest.approx(0.31)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_few_instances_give_no_interval_rank_or_win(twr, count):
    result("oracle", BEST[:count]).write(Path("a"))
    result("net", BEST[:count] + 0.048, kind="learned").write(Path("a"))
    for row in twr("leaderboard", "a", "--json").json():
        assert (row["rank"], row["tied"]) == (1, True)
        assert {value for key, value in row.items() if key.endswith("_interval")} == {None}
    shown = twr("leaderboard", "a", "--out", "site").out
    assert re.search(r"need at least 10\..* \+0\.048 *\n", shown, re.DOTALL)
    assert "Open: no win is claimed" in Path("site/leaderboard.md").read_text()


def test_training_seeds_are_one_entry_with_their_spread(twr):
    training = {"name": "ppo/mlp", "recipe": "twr train", "steps": 1000, "seconds": 60}
    runs = [
        result(f"run{n}", (0.4 + n / 10) * BEST, training=training | {"seed": n}) for n in range(3)
    ]
    save("a", *runs, dataclasses.replace(runs[0], agent="run0/"), result("steady", 0.45 * BEST))
    row = twr("leaderboard", "a", "--json").by_agent()["ppo/mlp"]
    assert (row["seeds"], row["training_steps"], row["tied"]) == (3, 1000, True)
    assert [row["fraction_of_oracle"], *row["seed_range"]] == pytest.approx([0.5, 0.4, 0.6])


def test_runs_of_one_recipe_and_seed_with_other_weights_each_keep_a_row(twr):
    training = {"name": "ppo/mlp", "recipe": "twr train", "seed": 0}
    save("a", *(result(f"run{n}", n / 4 * BEST, digest=str(n), training=training) for n in (1, 2)))
    rows = twr("leaderboard", "a", "--json").by_agent()
    shares = {name: round(row["fraction_of_oracle"], 9) for name, row in rows.items()}
    assert shares == {"oracle": 1, "run2": 0.5, "run1": 0.25}


def test_unlike_results_never_share_a_table(twr):
    suite = result("x", BEST).suite
    save("full")
    result("oracle", BEST[:50]).write(Path("partial"))
    result("x", BEST, suite=dataclasses.replace(suite, fingerprint="other")).write(Path("changed"))
    result("oracle", 2 * BEST, suite=dataclasses.replace(suite, name="more-v1")).write(Path("more"))
    result("oracle", 2 * BEST).write(Path("contrary"))
    twr("leaderboard", "full", "partial").assert_refused("partial run")
    twr("leaderboard", "full", "changed").assert_refused("different instances")
    twr("leaderboard", "full", "contrary").assert_refused("disagrees")
    twr("leaderboard", "changed").assert_refused("no oracle result")
    assert [row["suite"] for row in twr("leaderboard", "full", "more", "--json").json()] == [
        "more-v1",
        "test-v1",
    ]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: '{"name": "a package"}',
        lambda text: "[1, 2]",
        lambda text: text.replace('"version": 4', '"version": 5'),
        lambda text: text.replace('"version": 4', '"version": 1').replace('"rate": [', '"x": ['),
        lambda text: text.replace('"name": "rate"', '"name": "other"'),
        lambda text: text.replace('"decimals": 3', '"decimals": 999999999'),
        lambda text: text.replace('"rate": [', '"rate": [1, '),
        lambda text: text.replace(repr(BEST[0].item()), "NaN"),
        lambda text: text.replace('"training": {}', '"training": {"curve": "x"}'),
        lambda text: text.replace('"passes": []', '"passes": [[1, "x"]]'),
        lambda text: text.replace('"name": null', '"name": 3'),
        lambda text: text.replace('"agent": "oracle"', '"agent": null'),
    ],
)
def test_a_damaged_or_foreign_file_is_named(twr, damage):
    save("a")
    (path,) = Path("a").iterdir()
    Path("a/bad.json").write_text(damage(path.read_text()))
    twr("leaderboard", "a").assert_refused("bad.json")


@pytest.fixture
def reports(twr, drawn):
    training = {"curve": [[0, 0.1], [50, 0.4]], "steps": 50}
    agents = [
        result(name, (0.9 - n / 10) * BEST, decision_ms=[10.0, 9.0, 0.5, 100.0][n], command=name,
               training=training | {"command": name})
        for n, name in enumerate(NAMES)
    ]  # fmt: skip
    save("a", *agents, result("os:abort\x1b[2J\n", 0.1 * BEST))
    return twr("leaderboard", "a", "--out", "site")


def test_names_stay_text_in_the_terminal_markdown_and_csv(reports):
    assert all(name in reports.out for name in [*NAMES, r"os:abort\x1b[2J\n"])
    assert reports.err.strip().endswith("leaderboard.html")

    tokens = MarkdownIt().enable("table").parse(Path("site/leaderboard.md").read_text())
    cells = [[(c.type, c.content) for c in token.children] for token in tokens if token.children]
    assert all([("text", name)] in cells for name in NAMES)

    with Path("site/leaderboard.csv").open() as file:
        assert [row["agent"] for row in csv.DictReader(file)][1:5] == [
            NAMES[0],
            "'=1+1",
            *NAMES[2:],
        ]
    with Path("site/rates.csv").open() as file:
        assert [float(row["rate"]) for row in csv.DictReader(file)][:200] == BEST.tolist()


def test_the_page_sorts_and_shows_names_as_text(reports, browse):
    page = browse(Path("site/leaderboard.html"))
    agents = page.locator(".ranking tbody td:nth-child(2)")
    assert agents.all_inner_texts()[:5] == ["oracle", *NAMES]
    assert set(NAMES) <= set(page.locator("svg text").all_text_contents())
    assert page.locator("svg").count() == 3
    for first in NAMES[2:]:  # By value, up and then down: as text, "9" would be last.
        page.get_by_role("button", name="ms").click()
        assert agents.first.inner_text() == first


# Whatever sticks out of the window, of its cell or of its plot.
CLIPPED = """() => [...document.querySelectorAll("td, th, p, h2, dd, svg text")].filter(node => {
    const box = node.getBoundingClientRect(), frame = node.closest("svg")?.getBoundingClientRect();
    const [left, right] = frame ? [frame.left - 2, frame.right + 2] : [0, innerWidth];
    const overflows = !frame && node.scrollWidth > node.clientWidth + 1;
    return box.width > 0 && (box.left < left || box.right > right || overflows);
}).map(node => node.textContent)"""


def test_nothing_on_the_published_page_is_clipped(twr, browse, reports):
    assert twr("leaderboard", ROOT / "experiments/results", "a", "--out", "all").code == 0
    page = browse(Path("all/leaderboard.html"))
    assert page.locator("table").first.locator("tbody tr").count() == len(SUITE_TITLES) + 1
    assert page.locator("#sweep table:visible").count() == 0
    assert page.locator("#sweep svg").count() == 1
    assert page.locator("#paper-v1").get_by_text("oracle, 1 to 4 passes").count() == 1
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.locator(".ranking td:not(:empty):not(:visible)").count() == 0
    for unfolded, width in itertools.product(("false", "true"), (1280, 768, 375)):
        page.evaluate(
            f"document.querySelectorAll('input').forEach(box => box.checked = {unfolded})"
        )
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate(CLIPPED) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".ranking td:not(:empty):not(:visible)").count() == 0


@pytest.mark.parametrize(
    ("share", "verdict"),
    [
        (1.23, "Solved"),
        (1.1, "Open: learning leads"),
        (1.0, "Open: a tie"),
        (0.9, "Open: a rule leads"),
    ],
)
def test_the_overview_sets_the_best_of_each_kind_against_the_bound(tmp_path, share, verdict):
    lucky = {"curve": [[0, 1.2], [9, 0.1]], "steps": 9}
    save(
        tmp_path,
        result("net", share * BEST, kind="solver-assisted"),
        result("worse", 0.5 * BEST, kind="learned"),
        result("lucky", 1.2 * BEST, kind="learned", training=lucky),
    )
    (standing,) = standings(tables(read_results([tmp_path])))
    assert (standing.classical.agent, standing.learned.agent) == ("oracle", "net")
    assert standing.learned.fraction_of_bound == pytest.approx(share / 1.25)
    assert [standing.lead[0], *standing.lead[1]] == pytest.approx([share - 1] * 3)
    assert standing.verdict == verdict


def standing_among(folder, *results):
    suite = dataclasses.replace(result("any", BEST).suite, needs_fillers=True)
    scores = {"rate": BEST, "bound": 2 * BEST, "causal_bound": 1.5 * BEST}
    for each in (result("oracle", BEST, scores=scores), *results):
        dataclasses.replace(each, suite=suite).write(folder)
    (standing,) = standings(tables(read_results([folder])))
    return standing


def test_no_win_is_claimed_where_the_fillers_differ(tmp_path):
    rule = result("rule", 1.1 * BEST, filler="oracle-quick")
    standing = standing_among(
        tmp_path, rule, result("net", 1.2 * BEST, kind="learned", filler="relaynet")
    )
    assert (standing.lead, standing.verdict) == (None, "Open: no win is claimed")
    assert standing.learned.fraction_of_bound == pytest.approx(0.6)
    assert standing.learned.plain()["fraction_of_causal_bound"] == pytest.approx(0.8)
    assert standing.left_to_gain == pytest.approx(0.25)


def test_a_lead_is_of_three_seeds_over_the_rule_that_validated_best(tmp_path):
    learned = {"kind": "solver-assisted", "filler": "oracle", "validation": 1.0}
    standing = standing_among(
        tmp_path,
        result("lucky rule", 1.3 * BEST, filler="oracle", validation=1.0),
        result("sound rule", 1.2 * BEST, filler="oracle", validation=2.0),
        result("rule+relaynet", 1.48 * BEST, filler="relaynet", validation=3.0),
        result("lucky seed", 1.4 * BEST, **learned),
        *(
            result(
                f"run{n}",
                share * BEST,
                training={"recipe": "r", "name": "es", "seed": n},
                digest=str(n),
                **learned,
            )
            for n, share in enumerate((1.2, 1.26, 1.32))
        ),
    )
    assert [row.agent for row in standing.rivals] == ["es", "sound rule"]
    assert standing.lead[0] == pytest.approx(0.05)
    assert standing.lead[1][0] < 0  # The seeds differ too much.
    assert (standing.classical.agent, standing.verdict) == ("lucky rule", "Solved")


@pytest.mark.parametrize(("lone", "shown"), [(0.91, "repeated"), (0.99, "lone")])
def test_a_lone_seed_gives_way_to_three_that_tie_with_it(tmp_path, lone, shown):
    training = {"recipe": "r", "name": "repeated"}
    seeds = (
        result(f"run{n}", share * BEST, kind="learned", training=training | {"seed": n})
        for n, share in enumerate((0.91, 0.9, 0.89))
    )
    save(tmp_path, result("lone", lone * BEST, kind="learned"), *seeds)
    (standing,) = standings(tables(read_results([tmp_path])))
    assert standing.learned.agent == shown
    assert standing.lead[0] == pytest.approx(-0.1 if shown == "repeated" else lone - 1)


def test_neither_noise_nor_a_weak_rival_settles_a_task(tmp_path):
    standing = standing_among(
        tmp_path,
        result("noisy", 1.48 * BEST * np.resize([0.5, 1.5], 200), filler="oracle-quick"),
        result("weak", 1.1 * BEST, filler="oracle"),
        result("net", 1.2 * BEST, kind="learned", filler="oracle"),
    )
    assert standing.classical.causal_interval[1] > 1
    assert standing.verdict == "Open: no win is claimed"


def test_the_published_overview_rests_on_three_seeds_with_their_curves():
    published = tables(read_results([ROOT / "experiments/results"]))
    assert not any(row.untrained_seeds for table in published for row in table.rows)
    for standing in standings(published):
        for row in (standing.learned, standing.rivals[0]):
            assert [run.training["seed"] for run in row.runs] == [0, 1, 2], row.agent
            assert all(len(run.training["curve"]) > 2 for run in row.runs)


def test_no_published_agent_is_above_a_causal_bound():
    for table in tables(read_results([ROOT / "experiments/results"])):
        assert max(row.fraction_of_causal_bound for row in table.rows) <= 1


def test_bench_takes_fillers_and_reports_the_causal_bound(twr):
    env = "--env", "TwoWayRelayBattery-v0", "--set", "subcarriers=4", "--set", "slots=20"
    options = "--instances", 10, "--agents", "dp,dp+oracle,epa+oracle", "--out", "out", "--json"
    finished = twr("bench", *env, *options)
    assert "leave out +oracle" in finished.err
    rows = twr("leaderboard", "out", "--json").by_agent()
    assert [rows[name]["filler"] for name in ("dp", "dp+oracle")] == ["oracle-quick", "oracle"]
    low, high = rows["dp"]["causal_interval"]
    assert rows["dp"]["fraction_of_bound"] < low < rows["dp"]["fraction_of_causal_bound"] < high


def test_untrained_seeds_are_marked(twr):
    def run(name, seed, shares, steps=9):
        curve = [[0, shares[0]], [9, shares[1]]]
        training = {"recipe": name, "seed": seed, "steps": steps, "curve": curve}
        return result(f"{name}{seed}", 0.2 * BEST, name=name, training=training)

    mixed = run("td3", 0, (0.2, 0.1)), run("td3", 1, (0.2, 0.2)), run("td3", 2, (0.1, 0.2))
    save("a", *mixed, run("sac", 0, (0.2, 0.1)), run("continued", 0, (0.9, 0.8), steps=99))
    shown = twr("leaderboard", "a").out
    assert "td3 (2 of 3 seeds untrained)" in shown
    assert "sac (untrained)" in shown
    assert twr("leaderboard", "a", "--json").by_agent()["continued"]["untrained_seeds"] == 0


@pytest.mark.parametrize("width", [40, 60, 80, 100])
def test_a_narrow_terminal_drops_columns_and_keeps_a_line_for_each_row(twr, monkeypatch, width):
    monkeypatch.setattr(terminal, "_console", lambda: Console(width=width))
    shown = twr("leaderboard", *(ROOT / "experiments/results").glob("fair-v1.*")).out
    header, *rows = shown[shown.index("#  ") :].strip().splitlines()
    assert max(map(len, shown.splitlines())) <= width
    assert len(rows) == 1 + 11
    assert re.match(r" *1 +oracle .*2\.29", rows[1])
    assert "Training" not in header


def test_entries_can_be_named(twr):
    shutil.copytree(ROOT / "agents/twr_agents/pretrained/relay-ppo", "lr=0.1")
    agents = "rule=epa,lr=0.1,My net = lr=0.1"
    rows = twr("bench", "--suite", "small", "--instances", 5, "--agents", f"epa,{agents}", "--json")
    rates = {name: row["mean_rate"] for name, row in rows.by_agent().items()}
    assert rates.keys() == {"epa", "rule", "lr=0.1", "My net"}
    assert (rates["rule"], rates["My net"]) == (rates["epa"], rates["lr=0.1"])
    twr("bench", "--agents", "oracle=rra").assert_refused("a shipped agent's name")


def test_the_oracles_curve_has_its_rate_after_each_pass(twr):
    twr("bench", "--suite", "paper", "--instances", 5, "--agents", "epa", "--out", "a")
    env = gym.make_vec("TwoWayRelay-v0", 5)
    env.reset(options={"stream": STREAM, "episode": range(5)})
    curve = Result.read(Path("a/paper-v1.oracle.result.json")).passes
    assert [passes for passes, *_ in curve] == [1, 2, 3, 4]
    for passes, _, rate in curve:
        solutions = solve_many(env.get_attr("problem"), max_passes=passes)
        assert rate == pytest.approx(np.mean([each.rate for each in solutions]), rel=1e-4)


def test_a_result_of_version_2_opens(tmp_path):
    save(tmp_path)
    (path,) = tmp_path.iterdir()
    content = json.loads(path.read_text()) | {"version": 2}
    del content["name"], content["passes"], content["suite"]["spacing_khz"]
    path.write_text(json.dumps(content))
    assert Result.read(path).scores["rate"].tolist() == BEST.tolist()


def test_one_target_makes_every_published_result():
    made = {
        (suite.name, agent)
        for name in publish.SHIPPED
        for suite in frozen_suites(name)
        for agent in publish.agents_of(name)
    }
    ours = read_results([ROOT / "experiments/results"]).values()
    assert made == {(r.suite.name, r.agent) for r in ours if "--out runs/results/" in r.command}


def test_publishing_trains_scores_and_resumes(monkeypatch, twr, brief):
    Path("experiments/results").mkdir(parents=True)
    entry = publish.Entry("small", "stock", f"--env {SMALL} --steps 1", seeds=2)
    monkeypatch.setattr(publish, "TRAINED", [entry])
    monkeypatch.setattr(publish, "SHIPPED", {"small": "epa"})
    monkeypatch.setattr(shipped, "FOLDER", Path("shipped"))
    said = []
    monkeypatch.setattr(publish, "twr", lambda *words: said.append(twr(*words)))
    for _ in range(2):
        publish.train()
        publish.score()
    assert [each.code for each in said] == [0] * 6
    assert said[-1].err.count("Reusing") == 4
    anew = shipped.shipped_scores(small := frozen_suites("small")[0])
    monkeypatch.setattr(shipped, "FOLDER", ROOT / "experiments/twr_bench/scoring/oracle_scores")
    assert anew["bound"] == pytest.approx(shipped.shipped_scores(small)["bound"], rel=2e-6)
    assert twr("leaderboard", "experiments/results", "--json").by_agent()["stock"]["seeds"] == 2


def test_the_published_results_are_whole():
    results = read_results([ROOT / "experiments/results"])
    suites = {suite.name: suite for suite in frozen_suites("all")}
    published = tables(results, only=["oracle"])
    assert [(t.suite.name, t.suite.fingerprint, t.suite.instances) for t in published] == [
        (suite.name, suite.fingerprint, suite.size) for suite in suites.values()
    ]
    for path in results:
        assert json.loads(path.read_text())["command"].startswith("twr bench")


@pytest.mark.parametrize(
    ("name", "agents", "count"),
    [
        ("paper-v1", ("oracle", "oracle-quick", "rra", "relaynet"), 10),
        ("delayed-v1", ("oracle", "rra", "relaynet"), 10),
        ("fair-v1", ("oracle", "oracle-sum-rate", "epa", "relaynet", "relay-ppo"), 3),
        ("battery-v1", ("paced", "lyapunov", "lookahead", "learned-control"), 2),
        ("deadline-v1", ("paced", "lyapunov", "lookahead", "learned-control"), 2),
        ("tracking-v1", ("oracle-predicted", "learned-prediction"), 1),
    ],
)
def test_published_scores_can_be_repeated(name, agents, count):
    scenario = frozen_suites(name)[0].scenario
    for agent in agents:
        again = play(make_agent(agent, scenario), scenario, STREAM, range(count))
        file = f"{name}.{agent}.result.json"
        of_0_1 = (ROOT / "tests/data/release-0.1/published").glob(file)
        of_0_1 = [] if agent == "relaynet" else of_0_1  # It shipped other weights.
        for path in (ROOT / "experiments/results" / file, *of_0_1):
            published = Result.read(path).scores
            assert set(again) == set(published) - {"bound", "score_bound", "causal_bound"}
            for metric, values in again.items():
                assert values.mean() == pytest.approx(published[metric][:count].mean(), rel=1e-3)
