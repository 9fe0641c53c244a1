"""`twr reproduce` and `twr speed`. Both are slow to load, so they are offered as modules."""

__all__ = ["paper", "speed"]
