"""Models as JSON plus arrays. Laws are stored under their public names, never as code."""

import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from functools import partial
from importlib import import_module
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxpop.errors import InputError
from jaxpop.rates.law import Function
from jaxpop.rates.states import ByState

_ACTIVATIONS = ("relu", "relu6", "leaky_relu", "elu", "celu", "selu", "gelu", "silu", "mish")
_ACTIVATIONS += ("softplus", "squareplus", "sigmoid", "log_sigmoid", "soft_sign", "softmax")
_ACTIVATIONS += ("hard_tanh", "hard_sigmoid", "hard_silu", "identity")
_ELEMENTWISE = ("tanh", "exp", "log", "log1p", "sin", "cos", "abs", "square", "sqrt")


class UnknownLawError(InputError):
    """A saved model holds a law of the user's own."""


def public_laws() -> dict[str, type]:
    """Every built-in class that a model can hold, by its name after `jaxpop.`."""
    package = import_module("jaxpop")
    names = {name: home for name, home in package._HOMES.items() if home.startswith("rates.")}
    found = {name: getattr(package, name) for name in names}
    for short, home in package._MODULES.items():
        if home.startswith(("rates.", "priors")):
            module = getattr(package, short)
            found |= {f"{short}.{name}": getattr(module, name) for name in module.__all__}
    return {
        name: cls
        for name, cls in found.items()
        if isinstance(cls, type) and issubclass(cls, eqx.Module)
    }


def _network_parts() -> dict[str, Any]:
    """The layers of equinox and the usual activations. A saved name can reach nothing else."""
    layers = {f"equinox.nn.{name}": cls for name, cls in vars(eqx.nn).items()}
    found: dict[str, Any] = {
        name: cls
        for name, cls in layers.items()
        if isinstance(cls, type) and issubclass(cls, eqx.Module)
    }
    found |= {f"jax.nn.{name}": getattr(jax.nn, name) for name in _ACTIVATIONS}
    found |= {f"jax.numpy.{name}": getattr(jnp, name) for name in _ELEMENTWISE}
    # An MLP's default activations are objects of equinox's own.
    defaults = inspect.signature(eqx.nn.MLP).parameters
    return found | {
        f"equinox.nn.MLP.{name}": defaults[name].default
        for name in ("activation", "final_activation")
    }


def encode(tree: Any, arrays: dict[str, np.ndarray], path: str) -> Any:
    """`tree` as JSON values. Its arrays go into `arrays`, under their dotted paths."""
    names = {id(part): name for name, part in reversed((public_laws() | _network_parts()).items())}

    def visit(node: Any, path: str) -> Any:
        if eqx.is_array(node):
            arrays[path] = np.asarray(node)
            return {"array": path}
        if isinstance(node, eqx.Module) and not isinstance(node, Function):
            parts = {f.name: visit(getattr(node, f.name), f"{path}.{f.name}") for f in fields(node)}
            return {
                "law": names.get(id(type(node)), f"user.{type(node).__name__}"),
                "fields": parts,
            }
        if isinstance(node, partial) and not (node.args or node.keywords):
            return visit(node.func, path)
        if id(node) in names:
            return {"function": names[id(node)]}
        if inspect.isfunction(node) and node.__name__.isidentifier():
            return {"function": f"user.{node.__name__}"}
        if isinstance(node, ByState):
            return {"by_state": visit(dict(node), path)}
        if isinstance(node, dict):
            return {
                "items": [[visit(key, path), visit(node[key], f"{path}.{key}")] for key in node]
            }
        if isinstance(node, tuple | list) and not callable(node):
            return [visit(item, f"{path}.{index}") for index, item in enumerate(node)]
        if isinstance(node, float) and not math.isfinite(node):
            return {"float": str(node)}
        if node is None or isinstance(node, bool | int | float | str):
            return node
        raise InputError(
            f"Cannot save {path}, a {type(node).__name__}: a saved fit holds no code. "
            "Write the rate as a subclass of jaxpop.Law, and any function inside it with def."
        )

    return visit(tree, path)


def decode(value: Any, arrays: Mapping[str, np.ndarray], laws: Iterable[Any] = ()) -> Any:
    known = public_laws() | _network_parts() | {f"user.{cls.__name__}": cls for cls in laws}

    def named(name: str, kind: str) -> Any:
        if name not in known:
            name = name.removeprefix("user.")
            raise UnknownLawError(
                f"it uses the {kind} {name}. Use jaxpop.load(folder, laws=[{name}])."
            )
        return known[name]

    def visit(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(visit, node))
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return jnp.asarray(arrays[node["array"]])
        if "float" in node:
            return float(node["float"])
        if "by_state" in node:
            return ByState(visit(node["by_state"]))
        if "items" in node:
            return {visit(key): visit(item) for key, item in node["items"]}
        if "function" in node:
            return named(node["function"], "function")
        # As when JAX rebuilds a pytree, the constructor is not run again.
        module = object.__new__(named(node["law"], "law"))
        for field in fields(module):
            if field.name in node["fields"] or field.default is MISSING:
                object.__setattr__(module, field.name, visit(node["fields"][field.name]))
            else:
                object.__setattr__(module, field.name, field.default)
        return module

    return visit(value)
