"""Modules that have moved since a release. Pickles, SB3 zips and env specs still name them."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

__all__ = ["forward_modules"]


def forward_modules(new_names: Mapping[str, str]) -> None:
    """Let each old module name give the contents of its new module, imported on first use."""
    sys.meta_path.append(_Forwarder(new_names))


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, new_names: Mapping[str, str]) -> None:
        self._new_names = new_names

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in self._new_names:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        contents = vars(importlib.import_module(self._new_names[module.__name__]))
        vars(module).update({name: v for name, v in contents.items() if not name.startswith("__")})
