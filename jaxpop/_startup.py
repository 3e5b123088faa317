"""Configuring JAX without importing it, and without the environment, which children inherit."""

import os
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_X64 = "jax_enable_x64"


def prefer_float64() -> None:
    """Turn on JAX's 64-bit types, unless the environment chooses. A later call can undo it."""

    def enable(jax: ModuleType) -> None:
        if _X64.upper() not in os.environ:
            jax.config.update(_X64, True)

    when_jax_loads(enable)


def when_jax_loads(configure: Callable[[ModuleType], None]) -> None:
    """Call `configure(jax)` as soon as anyone has imported JAX, which may be now."""
    if "jax" in sys.modules:
        configure(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterImport(configure))


class _AfterImport:
    """A finder and loader that lets the usual ones import JAX, configures it, and withdraws."""

    def __init__(self, configure: Callable[[ModuleType], None]) -> None:
        self.configure = configure
        self.loader: Any = None

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if (spec := finder.find_spec(name, path, target)) is not None:
                self.loader, spec.loader = spec.loader, self  # pyright: ignore[reportAttributeAccessIssue]
                return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self.loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        sys.meta_path.remove(self)
        self.configure(module)
