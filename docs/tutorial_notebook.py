"""Writes tutorial.ipynb from docs/tutorial.md: `make notebook`."""

import re
from pathlib import Path

import jupytext

ROOT = Path(__file__).parent.parent


def notebook_text() -> str:
    """Python and bash blocks become cells. The sh blocks, which install, stay text."""
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    text = re.sub(
        r"```sh\n.*?```", r"<!-- #region -->\n\g<0>\n<!-- #endregion -->", text, flags=re.S
    )
    text = re.sub(r"\]\((?!http)", "](docs/", text).replace("docs/../", "")
    notebook = jupytext.reads(text, fmt="md")
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata = {"kernelspec": kernel}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    return jupytext.writes(notebook, fmt="ipynb") + "\n"


if __name__ == "__main__":
    (ROOT / "tutorial.ipynb").write_text(notebook_text(), encoding="utf-8")
