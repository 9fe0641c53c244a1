"""What a user calls the instances, users, relays and subcarriers that we count from 0."""

from collections.abc import Sequence
from typing import NamedTuple

__all__ = ["Label", "Labels", "counted"]

Label = int | str


class Labels(NamedTuple):
    """For each axis, the label of each index. An axis has numbers or names, never both."""

    instances: Sequence[Label]
    users: Sequence[Label]
    relays: Sequence[Label]
    subcarriers: Sequence[Label]

    @classmethod
    def numbered(cls, shape: Sequence[int], first: int = 0) -> "Labels":
        return cls(*(range(first, first + size) for size in shape))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
