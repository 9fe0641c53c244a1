import csv
import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright

from support import ROOT
from twr_agents import make_agent
from twr_agents.evaluation import play
from twr_bench.scoring.leaderboard import read_results, tables
from twr_bench.scoring.results import Result, SuiteRecord
from twr_bench.scoring.statistics import bootstrap_means, interval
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


def test_intervals_cover_a_known_mean():
    samples = np.random.default_rng(0).lognormal(0, 0.6, (300, 1, 200))
    spans = (interval(bootstrap_means(sample)) for sample in samples)
    assert np.mean([low <= np.exp(0.18) <= high for low, high in spans]) == pytest.approx(
        0.95, abs=0.03
    )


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


def test_training_seeds_are_one_entry_with_their_spread(twr):
    training = {"name": "ppo/mlp", "recipe": "twr train", "steps": 1000, "seconds": 60}
    runs = [
        result(f"run{n}", (0.4 + n / 10) * BEST, training=training | {"seed": n}) for n in range(3)
    ]
    save("a", *runs, dataclasses.replace(runs[0], agent="run0/"), result("steady", 0.45 * BEST))
    row = twr("leaderboard", "a", "--json").by_agent()["ppo/mlp"]
    assert (row["seeds"], row["training_steps"], row["tied"]) == (3, 1000, True)
    assert [row["fraction_of_oracle"], *row["seed_range"]] == pytest.approx([0.5, 0.4, 0.6])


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
        lambda text: text.replace('"version": 2', '"version": 3'),
        lambda text: text.replace('"version": 2', '"version": 1').replace('"rate": [', '"x": ['),
        lambda text: text.replace('"name": "rate"', '"name": "other"'),
        lambda text: text.replace('"decimals": 3', '"decimals": 999999999'),
        lambda text: text.replace('"rate": [', '"rate": [1, '),
        lambda text: text.replace(repr(BEST[0].item()), "NaN"),
        lambda text: text.replace('"training": {}', '"training": {"curve": "x"}'),
        lambda text: text.replace('"agent": "oracle"', '"agent": null'),
    ],
)
def test_a_damaged_or_foreign_file_is_named(twr, damage):
    save("a")
    (path,) = Path("a").iterdir()
    Path("a/bad.json").write_text(damage(path.read_text()))
    twr("leaderboard", "a").assert_refused("bad.json")


@pytest.fixture
def reports(twr):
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


def test_the_page_sorts_works_offline_and_fits_a_phone(reports):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        events = []
        page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: events.append(request.url))
        address = Path("site/leaderboard.html").absolute().as_uri()
        page.goto(address)

        agents = page.locator("tbody td:nth-child(2)")
        assert agents.all_inner_texts()[:5] == ["oracle", *NAMES]
        assert set(NAMES) <= set(page.locator("svg text").all_text_contents())
        assert page.locator("svg").count() == 3
        for first in (
            NAMES[2],
            NAMES[3],
        ):  # By value, up and then down: as text, "9" would be last.
            page.get_by_role("button", name="ms").click()
            assert agents.first.inner_text() == first
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert events == [address]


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
            assert set(again) == set(published) - {"bound", "score_bound"}
            for metric, values in again.items():
                assert values.mean() == pytest.approx(published[metric][:count].mean(), rel=1e-3)
