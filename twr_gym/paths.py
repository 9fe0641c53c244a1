"""Paths as users give them."""

import os
from pathlib import Path

__all__ = ["user_path"]


def user_path(path: str | os.PathLike[str]) -> Path:
    """With a leading ``~`` expanded. A shell leaves it in ``--out=~/a`` and in ``a,~/b``."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own refuses a file named ~a.csv.
