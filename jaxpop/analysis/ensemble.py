"""`ensemble`: one output for many values of a model's parameters."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from jaxpop._runtime.batching import in_chunks, stack
from jaxpop._runtime.traced import Traced
from jaxpop.analysis.running_quantiles import Summary
from jaxpop.errors import InputError
from jaxpop.rates.parameters import Leaf, leaves, matches, require_set

__all__ = ["Ensemble", "ensemble"]


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """What `ensemble` returns. Each summary has the structure of the output, and skips failures.

    Attributes:
        failed: for each member, whether a value that it was given is not allowed, such as a
            negative hazard, or its output is not finite.
    """

    failed: Bool[np.ndarray, " member"]
    _outputs: Any
    """For each array of the output, every member's values or else their `Summary`."""

    @property
    def values(self) -> Any:
        """The output of every member, along a new first axis. It is NaN where one failed."""
        if any(isinstance(output, Summary) for output in jax.tree.leaves(self._outputs)):
            raise InputError(
                f"The outputs of {len(self.failed):,} members were summarised to fit in memory. "
                "Use mean, std and quantile; or return less from the function, or raise memory."
            )
        return self._outputs

    @property
    def mean(self) -> Any:
        return self._each(lambda summary: summary.mean, lambda values: values.mean(axis=0))

    @property
    def std(self) -> Any:
        """The sample standard deviation."""
        return self._each(lambda summary: summary.std, lambda values: values.std(axis=0, ddof=1))

    def quantile(self, share: ArrayLike | list[float]) -> Any:
        """The quantile at `share`, from 0 to 1. A list of shares adds a first axis."""
        shares = np.asarray(share, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"A quantile is at a share from 0 to 1; got {share}.")
        return self._each(
            lambda summary: summary.quantile(shares),
            lambda values: np.quantile(values, shares, axis=0, overwrite_input=True),
        )

    def __repr__(self) -> str:
        return f"<Ensemble: {len(self.failed):,} members, {self.failed.sum():,} failed>"

    def _each(self, of_summary: Callable[[Summary], Any], of_values: Callable[[Any], Any]) -> Any:
        if self.failed.all():
            raise InputError(f"All {len(self.failed):,} members failed, so there is no summary.")
        return jax.tree.map(
            lambda one: (
                of_summary(one) if isinstance(one, Summary) else of_values(one[~self.failed])
            ),
            self._outputs,
        )


def ensemble(
    output: Callable[[Any], Any], model: Any, vary: Mapping[str, Any], *, memory: float = 4e8
) -> Ensemble:
    """`output(model)` for each member, with the parameters in `vary` set to that member's values.

        runs = ensemble(lambda m: solve(m, start, 2050).total, model, {"mortality.slope": slopes})

    Args:
        output: a JAX function from the model to an array, or to any pytree of arrays.
        model: a `Model`, or any other pytree, such as `{"model": model, "start": start}`.
        vary: for each name, one value for each member along the first axis; a data frame will do.
            A name is as in `Fit.parameters`. With a wildcard, as in "mortality.*.level", every
            match takes the same value.
        memory: the bytes that the outputs may take. Beyond that they are summarised as they
            arrive: means stay exact, quantiles are close, and `values` is not kept.
    """
    if not callable(output):
        raise InputError(
            f"output is a function of the model, and comes first; got {type(output).__name__}."
        )
    columns = _columns(vary)
    targets = tuple(_targets(model, columns))
    members = list(columns.values())
    require_set(_assign(model, targets, [np.ones(column.shape[1:]) for column in members]))

    arrays, rest = eqx.partition(model, eqx.is_array)
    member = Traced(
        lambda values, arrays: _member(values, output, eqx.combine(arrays, rest), targets),
        [column[0] for column in members],
        arrays,
    )
    count, failed = len(members[0]), []

    def outputs() -> Iterator[Any]:
        for values, bad in in_chunks(member, members, arrays):
            failed.append(bad)
            yield values

    chunks = outputs()
    first = next(chunks)
    size = sum(values[0].nbytes for values in jax.tree.leaves(first))
    if size * count <= memory:
        kept = stack(chain([first], chunks), count)
        return Ensemble(np.concatenate(failed), kept)

    summaries = jax.tree.map(
        lambda values: Summary(values.shape[1:], count, memory * values[0].nbytes / size), first
    )
    for chunk in chain([first], chunks):
        for summary, values in zip(jax.tree.leaves(summaries), jax.tree.leaves(chunk), strict=True):
            summary.add(values[~failed[-1]])
    return Ensemble(np.concatenate(failed), summaries)


class _Target(NamedTuple):
    """Where one column of values goes: a leaf of the model, or one element of it."""

    column: int
    position: int
    element: tuple[int, ...]
    positive: bool


def _member(
    values: list[Array], output: Callable[[Any], Any], model: Any, targets: tuple[_Target, ...]
) -> tuple[Any, Array]:
    result = output(_assign(model, targets, values))
    result = jax.tree.map(lambda part: jnp.asarray(part, dtype=float), result)
    if not jax.tree.leaves(result):
        raise InputError(f"output must return an array or a pytree of arrays; got {result!r}.")
    sound = [jnp.isfinite(part).all() for part in jax.tree.leaves(result)]
    sound += [~jnp.isnan(value).any() for value in values]
    sound += [(values[target.column] >= 0).all() for target in targets if target.positive]
    failed = ~jnp.stack(sound).all()
    return jax.tree.map(lambda part: jnp.where(failed, jnp.nan, part), result), failed


def _assign(model: Any, targets: tuple[_Target, ...], values: list[Any]) -> Any:
    flat, structure = jax.tree.flatten(model)
    for column, position, index, _ in targets:
        value = values[column]
        flat[position] = jnp.asarray(flat[position]).at[index].set(value) if index else value
    return structure.unflatten(flat)


def _columns(vary: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not hasattr(vary, "items"):
        raise InputError(f"vary maps parameters' names to values; got {type(vary).__name__}.")
    columns = {}
    for name, values in vary.items():
        try:
            columns[str(name)] = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The values of {name} are not an array of numbers.") from None
    counts = {name: len(values) if values.ndim else 0 for name, values in columns.items()}
    if len(set(counts.values())) != 1 or 0 in counts.values():
        raise InputError(
            f"vary needs a value of each parameter for each member; got these counts: {counts}."
        )
    return columns


def _targets(model: Any, columns: dict[str, np.ndarray]) -> Iterator[_Target]:
    known = list(leaves(model))
    for column, (name, values) in enumerate(columns.items()):
        element = re.fullmatch(r"(.*)\[(\d+(?:, ?\d+)*)\]", name)
        pattern = element[1] if element else name
        index = tuple(map(int, element[2].split(","))) if element else ()
        found = [leaf for leaf in known if matches(leaf.name, pattern)]
        # A name such as "mortality" holds several parameters, which one value cannot stand for.
        if not found or ("*" not in pattern and found[0].name != pattern):
            names = ", ".join(leaf.name for leaf in known)
            raise InputError(f"No parameter is called {name!r}. The model has: {names}.")
        for leaf in found:
            _require_shape(leaf, index, name, values)
            yield _Target(column, leaf.position, index, leaf.role == "positive")


def _require_shape(leaf: Leaf, index: tuple[int, ...], name: str, values: np.ndarray) -> None:
    shape = leaf.value.shape
    if len(index) > len(shape) or any(at >= size for at, size in zip(index, shape, strict=False)):
        raise InputError(f"There is no {name}: {leaf.name} has shape {shape}.")
    if values.shape != (wanted := (len(values), *shape[len(index) :])):
        raise InputError(f"The values of {name} need shape {wanted}; got {values.shape}.")
