"""Traced programs and pictures, kept on disk between runs of the command line.

JAX's own cache saves compiling, but finds a program only by tracing it again. Here a program is
found by its function, the shapes of its arguments, and the files of this installation.
"""

import hashlib
import io
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import equinox as eqx
import jax
from jax import export

from jaxpop._files import staged_file
from jaxpop.errors import InputError

_LIBRARIES = ("jaxpop", "jax", "jaxlib", "equinox", "numpy", "builtins", "functools", "copyreg")
# Whatever a kept program may have been traced through.
_TRACED = ("jax", "jaxlib", "equinox", "numpy", "optax", "optimistix", "scipy", "matplotlib")
_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    """Whoever can write to `folder` can run code as this user, as with JAX's own cache."""
    global _folder
    _folder = folder


def kept(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """`function(*arguments, **options)` inside `jit`, from any earlier run's trace of it."""
    if _folder is None:
        return function(*arguments, **options)
    leaves, structure = jax.tree.flatten((function, arguments, options))
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    if (name := _name_of(structure, leaves)) is None:
        return function(*arguments, **options)
    path, outline = _folder / f"traced-{name}-cache", []

    def flat(*arrays: Any) -> list[Any]:
        given = iter(arrays)
        work, own, named = structure.unflatten(
            next(given) if eqx.is_array(x) else x for x in leaves
        )
        result = work(*own, **named)
        outline.append(jax.tree.map(lambda x: ... if eqx.is_array(x) else x, result))
        return [leaf for leaf in jax.tree.leaves(result) if eqx.is_array(leaf)]

    if (found := _read(path)) is None:
        program = export.export(jax.jit(flat))(*arrays)
        _write(path, (program.serialize(), outline[0]))
    else:
        program, outline = export.deserialize(found[0]), found[1:]
    results = iter(program.call(*arrays))
    return jax.tree.map(lambda x: next(results) if x is ... else x, outline[0])


def remembered(key: str, compute: Callable[[], Any]) -> Any:
    """What `compute` gave in any earlier run of this installation, under the same `key`."""
    if _folder is None:
        return compute()
    name = hashlib.sha256(f"{key} {_installation()}".encode()).hexdigest()
    if (found := _read(path := _folder / f"drawn-{name}-cache")) is None:
        _write(path, found := compute())
    return found


class _KnownCode(pickle.Pickler):
    """Pickle names code without its text, so it may name only what `_installation` covers."""

    def reducer_override(self, thing: Any) -> Any:
        is_code = isinstance(thing, type | FunctionType)
        if is_code and thing.__module__.partition(".")[0] not in _LIBRARIES:
            raise pickle.PicklingError(thing.__qualname__)
        return NotImplemented


def _name_of(structure: Any, leaves: list[Any]) -> str | None:
    shapes = [repr(jax.typeof(leaf)) if eqx.is_array(leaf) else leaf for leaf in leaves]
    pickler = _KnownCode(content := io.BytesIO())
    pickler.fast = True  # Equal values then give equal bytes, whether or not they are one object.
    try:
        pickler.dump((structure, shapes, _installation()))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return hashlib.sha256(content.getvalue()).hexdigest()


@cache
def _installation() -> str:
    roots = [Path(__file__).parents[1], *filter(None, [os.environ.get("JAXPOP_COEFFICIENTS")])]
    files = [
        x for root in roots for x in Path(root).rglob("*") if x.suffix in (".py", ".json", ".npz")
    ]
    stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in sorted(files)]
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    versions = [version(name) for name in _TRACED]
    return repr((stamps, settings, versions, jax.default_backend(), jax.config.jax_enable_x64))  # pyright: ignore[reportAttributeAccessIssue]


def _read(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    is_whole = hashlib.sha256(content[32:]).digest() == content[:32]
    return pickle.loads(content[32:]) if is_whole else None


def _write(path: Path, value: Any) -> None:
    with suppress(InputError, pickle.PicklingError, AttributeError), staged_file(path) as scratch:
        content = pickle.dumps(value)
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
