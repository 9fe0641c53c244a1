"""The docs: their examples run, their figures are the published ones, and they miss no argument."""

import dataclasses
import functools
import importlib
import inspect
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import tutorial_notebook
import twr_agents
import twr_gym
from rician_channels import Rician
from support import ROOT
from twr_agents.registry import SHIPPED_AGENTS
from twr_bench import cli
from twr_bench.reports import text as reports
from twr_bench.scoring import read_results, tables
from twr_gym.loading import READING_OPTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES.sort(key=lambda page: page.name not in ("README.md", "tutorial.md"))  # They share a model.
FIRST_MODEL = 'twr_agents.RelayPPO("TwoWayRelay-v0", seed=0).learn(100_000)'
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
# Each name in the API reference, with its methods.
REFERENCE = dict(re.findall(r"auto\w+:: (\S+)\n(?: +:members: (.*))?", TEXTS["api.md"]))


@functools.cache
def first_model():
    return eval(FIRST_MODEL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    text = TEXTS[page.name]
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(twr_agents.registry, "_factories", dict(twr_agents.registry._factories))
    for folder in ("examples", "experiments"):
        Path(folder).symlink_to(ROOT / folder)
    names = {"__name__": "example", "first_model": first_model}
    for language, example in re.findall(r"```(python|bash)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            # What trains for minutes only has to start.
            example = re.sub(r"learn\((?!100_000)\d{3}_000\)", "learn(64)", example)
            example = example.replace(FIRST_MODEL, "first_model()")
            exec(compile(example, str(page), "exec"), names)
        else:
            example = example.replace("--steps 100000", "--steps 1000")
            example = example.replace("--instances 20 ", "--instances 2 ")
            finished = subprocess.run(["bash", "-ec", example], capture_output=True, text=True)
            assert (finished.returncode, "Warning" in finished.stderr) == (0, False), (
                finished.stderr
            )

    if page.name == "README.md":
        printed, shown = (
            float(re.search(r"gets ([\d.]+)%", each)[1]) for each in (capsys.readouterr().out, text)
        )
        assert printed >= 97
        assert printed == pytest.approx(shown, abs=0.7)  # Training differs between machines.
    if page.name == "tutorial.md":
        summary = Path("runs/tutorial/page/leaderboard.md").read_text(encoding="utf-8")
        assert re.search(r"my-first-agent \| learned \|[^|]*\| 9[789]\.\d\d%", summary)


def test_every_public_name_keyword_and_agent_is_described():
    for package in (twr_gym, twr_agents):
        assert {f"{package.__name__}.{name}" for name in package.__all__} <= REFERENCE.keys()
    for name in (*(field.name for field in dataclasses.fields(twr_gym.Scenario)), *SHIPPED_AGENTS):
        assert f"`{name}`" in "".join(TEXTS.values())


@pytest.mark.parametrize("name", REFERENCE)
def test_every_public_argument_is_described(name):
    module, _, last = name.rpartition(".")
    owner = getattr(importlib.import_module(module), last)
    members = (getattr(owner, member) for member in re.findall(r"\w+", REFERENCE[name]))
    for each in filter(callable, (owner, *members)):
        described = re.findall(r"^    (\w+): \S", inspect.cleandoc(each.__doc__), re.MULTILINE)
        arguments = (
            [] if getattr(each, "_is_protocol", False) else inspect.signature(each).parameters
        )
        assert {a for a in arguments if a != "self" and a[0] != "_"} <= set(described), each


def test_the_notebook_is_the_tutorial():
    assert (ROOT / "tutorial.ipynb").read_text(
        encoding="utf-8"
    ) == tutorial_notebook.notebook_text()


def test_the_leaderboard_and_the_readme_have_the_published_figures():
    found = tables(read_results([ROOT / "experiments/results"]))
    published = reports.markdown(found)
    assert TEXTS["leaderboard.md"] == published
    overview = re.sub(r" \((?![\w-]+-v1)[\w+-]+\)", "", published)  # Without the agents' names.
    suites = {table.suite.name: table for table in found}
    headlines = re.findall(
        r"#([\w-]+-v1)\).*?(\| [\d.]+% .*)\| ([\d.]+%) (\| ≤.*)", TEXTS["README.md"]
    )
    assert len(headlines) == 6
    for suite, best, from_scratch, rest in headlines:
        assert f"({suite}) {best}{rest}" in overview
        (row,) = (row for row in suites[suite].rows if row.seeds == 3 and "relay-ppo" in row.agent)
        assert from_scratch == f"{row.fraction_of_causal_bound:.1%}"


def test_the_site_works_offline(browse):
    site = ROOT / "build/site"
    if not site.exists():
        pytest.skip("needs make docs")
    for page in site.glob("*.html"):
        browse(page)
    assert "max_passes" in browse(site / "api.html").inner_text("article")
    page = browse(site / "commands.html")
    assert "--noise-density-db" in page.inner_text("article")
    page.fill("input[name=q]", "hindsight")
    page.keyboard.press("Enter")
    page.locator("#search-results li").first.wait_for()
    browse(site / "leaderboard.html").get_by_text("Open the page with the plots").click()
    page.locator(".overview").wait_for()


def test_the_citation_has_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]


def test_the_example_channel_has_rices_mean_and_variance():
    _, gains = Rician(3).draw(np.random.default_rng(0), twr_gym.Scenario(subcarriers=4000))
    assert (gains.mean(), gains.var()) == pytest.approx((1, (1 + 2 * 3) / (1 + 3) ** 2), rel=0.03)


def test_the_readers_options_take_their_help_from_its_docstring():
    options = typer.main.get_command(cli.app).commands["solve"].params
    helps = {option.name: option.help for option in options if option.name in READING_OPTIONS}
    assert all(helps[name].endswith(".") for name in READING_OPTIONS)
