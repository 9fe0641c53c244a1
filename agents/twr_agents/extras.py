"""Optional dependencies."""

import importlib.util

__all__ = ["has_extra", "require_extra"]

_MODULES = {
    "rl": ("torch", "stable_baselines3", "safetensors"),
    "tensorboard": ("tensorboard",),
    "cluster": ("distributed",),
    "dev": ("cvxpy",),
}


class MissingExtraError(ImportError):
    """A feature needs packages that are not installed."""


def has_extra(extra: str) -> bool:
    try:
        return all(importlib.util.find_spec(module) for module in _MODULES[extra])
    except (ImportError, ValueError):
        return False


def require_extra(extra: str, feature: str) -> None:
    if not has_extra(extra):
        raise MissingExtraError(
            f"{feature} needs the extra twr-gym[{extra}]. In the project's folder, run: "
            f'pip install ".[{extra}]"'
        )
