"""The documentation site, for `make docs`. It uses nothing from the network."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path
from typing import Any

from twr_bench.reports import page
from twr_bench.scoring import read_results, tables

ROOT = Path(__file__).parent.parent

project = html_title = "twr-gym"
release = importlib.metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # It would fetch pages, which a browser refuses for local files.
myst_heading_anchors = 4
default_role = "py:obj"
napoleon_use_ivar = True
napoleon_attr_annotations = False
smartquotes = False  # It would turn the hyphens of an option into a dash.
autodoc_typehints = "none"  # The docstrings give shapes and units, which say more.
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True


def _fill_in(app: Any, name: str, source: list[str]) -> None:
    """What only the site has: the commands' options, and the leaderboard with its plots."""
    if name == "commands":
        command = [sys.executable, "-m", "typer", "twr_bench.cli", "utils", "docs", "--name", "twr"]
        options = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        source[0] += options[options.index("\n## ") :]
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8").split("## Documentation")[0]
        source[0] = readme.replace("](docs/", "](") + source[0]
    if name == "leaderboard":
        link = '<a href="results/leaderboard.html"><b>Open the page with the plots.</b></a>'
        source[0] = source[0].replace("\n\n", f"\n\n{link}\n\n", 1)


def _add_leaderboard(app: Any, error: Exception | None) -> None:
    if error is None:
        results = read_results([ROOT / "experiments/results"])
        page.write_reports(tables(results), Path(app.outdir, "results"))


def setup(app: Any) -> None:
    app.connect("source-read", _fill_in)
    app.connect("build-finished", _add_leaderboard)
