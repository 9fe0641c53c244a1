"""Users' text stays text: in a terminal, in Markdown and in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any


def visible(text: str) -> str:
    """With control characters spelt out, so that they cannot act."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def markdown_literal(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$#!@]|(?<=www)\.|:(?=\S)", r"\\\g<0>", text)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """A leading apostrophe keeps a spreadsheet from running text that looks like a formula."""

    def safe(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + visible(value)

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return buffer.getvalue()
