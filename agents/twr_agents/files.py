"""Writing files so that a crash loses nothing, and reading versioned JSON."""

import json
import os
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

__all__ = ["read_document", "write_atomically", "write_document"]

Migration = Callable[[dict[str, Any]], dict[str, Any]]


def write_atomically(path: Path, content: bytes | str) -> None:
    """A reader, or a run that is killed, sees the old file or the whole new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_document(path: Path, kind: str, version: int, content: dict[str, Any]) -> None:
    """JSON with a line for each top-level entry, which keeps diffs readable."""
    entries = {"format": kind, "version": version, **content}
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_document(
    path: Path, kind: str, version: int, migrations: Mapping[int, Migration] | None = None
) -> dict[str, Any]:
    """The content of a file from `write_document`. Migration n takes it from version n to n + 1."""
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(
            f"{path} is cut off or is not JSON; restore it or make it again."
        ) from None
    if not isinstance(content, dict) or content.pop("format", None) != kind:
        raise ValueError(f"{path} is not a {kind} file; move it out of the way.")
    found, migrations = content.pop("version", None), migrations or {}
    if type(found) is not int or (found != version and found not in migrations):
        raise ValueError(
            f"{path} has format version {found!r}, and this release reads up to {version}; "
            "upgrade twr-gym."
        )
    try:
        for older in range(found, version):
            content = migrations[older](content)
    except (AttributeError, LookupError, TypeError):
        raise ValueError(f"{path} is a damaged {kind} file; restore it or make it again.") from None
    return content
