"""Models as JSON plus arrays. Laws are stored under their public names, never as code."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from importlib import import_module
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxpop.errors import InputError
from jaxpop.rates.law import Function


class UnknownLawError(InputError):
    """A saved model holds a law of the user's own."""


def public_laws() -> dict[str, type]:
    """Every built-in class that a model can hold, by its name after `jaxpop.`."""
    package = import_module("jaxpop")
    names = {name: home for name, home in package._HOMES.items() if home.startswith("rates.")}
    found = {name: getattr(package, name) for name in names}
    for short, home in package._MODULES.items():
        if home.startswith("rates."):
            module = getattr(package, short)
            found |= {f"{short}.{name}": getattr(module, name) for name in module.__all__}
    return {
        name: cls
        for name, cls in found.items()
        if isinstance(cls, type) and issubclass(cls, eqx.Module)
    }


def encode(tree: Any, arrays: dict[str, np.ndarray], path: str) -> Any:
    """`tree` as JSON values. Its arrays go into `arrays`, under their dotted paths."""
    names = {cls: name for name, cls in reversed(public_laws().items())}

    def visit(node: Any, path: str) -> Any:
        if eqx.is_array(node):
            arrays[path] = np.asarray(node)
            return {"array": path}
        if isinstance(node, eqx.Module) and not isinstance(node, Function):
            parts = {f.name: visit(getattr(node, f.name), f"{path}.{f.name}") for f in fields(node)}
            return {"law": names.get(type(node), f"user.{type(node).__name__}"), "fields": parts}
        if isinstance(node, tuple | list) and not callable(node):
            return [visit(item, f"{path}.{index}") for index, item in enumerate(node)]
        if isinstance(node, float) and not math.isfinite(node):
            return {"float": str(node)}
        if node is None or isinstance(node, bool | int | float | str):
            return node
        raise InputError(
            f"Cannot save {path}, a {type(node).__name__}: a saved fit holds no code. "
            "Write the rate as a subclass of jaxpop.Law."
        )

    return visit(tree, path)


def decode(value: Any, arrays: Mapping[str, np.ndarray], laws: Iterable[type] = ()) -> Any:
    classes = public_laws() | {f"user.{cls.__name__}": cls for cls in laws}

    def visit(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(visit, node))
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return jnp.asarray(arrays[node["array"]])
        if "float" in node:
            return float(node["float"])
        if node["law"] not in classes:
            name = node["law"].removeprefix("user.")
            raise UnknownLawError(
                f"it uses the law {name}. Use jaxpop.load(folder, laws=[{name}])."
            )
        # As when JAX rebuilds a pytree, the constructor is not run again.
        module = object.__new__(classes[node["law"]])
        for field in fields(module):
            if field.name in node["fields"] or field.default is MISSING:
                object.__setattr__(module, field.name, visit(node["fields"][field.name]))
            else:
                object.__setattr__(module, field.name, field.default)
        return module

    return visit(value)
