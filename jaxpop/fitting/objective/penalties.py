"""The penalties of a model by name, and the normaliser of those whose scale is fitted."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.rates.law import Penalty
from jaxpop.rates.parameters import leaves


class Prior(NamedTuple):
    """What is static about a penalty.

    If `standardised`, its scale depends on parameters or differs between its terms. The terms are
    then divided by it, which leaves them a `scale` of 1.
    """

    name: str
    terms: int
    scale: float
    adaptive: bool
    standardised: bool = False
    reads: frozenset[int] = frozenset()
    """The positions, among the leaves, of the arrays on which it depends."""


class Scales(NamedTuple):
    """The scales `s` of the standardised terms near a point. Other terms have `s = 1`.

    A term's density has the normaliser `log s`. The joint mode of that density is degenerate: it
    is highest where the terms and `s` all go to zero. So a fit maximises over `s` with the terms
    integrated out by Laplace's method, as REML does. That adds half the log-determinant of the
    precision, which moves with `log s` by minus the term's leverage.
    """

    log: Float[Array, " term"]
    jacobian: Float[Array, "parameter term"]
    leverage: Float[Array, " term"]
    """The term's posterior variance over its prior variance: 1 if the data say nothing of it."""

    def normaliser(self, log: Float[Array, " term"]) -> Float[Array, ""]:
        """The sum of both at other log scales. It is exact for terms that are independent."""
        ratio = (1 - self.leverage) * jnp.exp(2 * (log - self.log)) + self.leverage
        return (self.log + jnp.log(ratio) / 2).sum()

    @property
    def pull(self) -> Float[Array, "parameter term"]:
        """Each term's part of the gradient of `normaliser`."""
        return self.jacobian * (1 - self.leverage)[None, :]


def priors_of(tree: Any) -> dict[str, Penalty]:
    """Every penalty in `tree`, by dotted name. The two sexes' terms of one name are joined."""
    found: dict[str, Penalty] = {}

    def visit(node: Any, prefix: tuple[str, ...]) -> None:
        for name, penalty in getattr(node, "penalties", dict)().items():
            key = ".".join((*prefix, name))
            penalty = _flat(key, penalty)
            if penalty.values.size:
                found[key] = _joined(found[key], penalty) if key in found else penalty
        children = jax.tree.leaves_with_path(
            node, is_leaf=lambda child: child is not node and hasattr(child, "penalties")
        )
        for path, child in children:
            if child is not node and hasattr(child, "penalties"):
                names = jax.tree_util.keystr(path, simple=True, separator=".").split(".")
                visit(child, (*prefix, *(n for n in names if n not in ("female", "male"))))

    visit(tree, ())
    replaced = getattr(tree, "replaced_penalties", ())
    return {name: penalty for name, penalty in found.items() if name not in replaced}


def describe_priors(parameters: Any) -> tuple[Prior, ...]:
    priors = _outline(parameters)
    if not any(prior.standardised for prior in priors):
        return priors
    # A scale that depends on a parameter is NaN once every parameter is.
    values, structure = jax.tree.flatten(parameters)
    for leaf in leaves(parameters):
        if leaf.role != "given":
            values[leaf.position] = leaf.value * np.nan
    found = priors_of(structure.unflatten(values))

    def described(prior: Prior) -> Prior:
        scale = np.ravel(found[prior.name].scale)
        _require_positive(prior.name, scale[~np.isnan(scale)])
        if (scale == scale[0]).all():
            return prior._replace(scale=float(scale[0]), standardised=False)
        return prior._replace(adaptive=False)

    return tuple(map(described, priors))


@eqx.filter_jit
def _outline(parameters: Any) -> tuple[Prior, ...]:
    """It returns no array, so `jit` computes nothing, and remembers the answer for each shape."""
    flat, structure = jax.tree.flatten(parameters)
    positions, priors = [at for at, leaf in enumerate(flat) if eqx.is_inexact_array(leaf)], []

    def terms(*arrays: Array) -> list[Array]:
        given = dict(zip(positions, arrays, strict=True))
        found = priors_of(structure.unflatten(given.get(*each) for each in enumerate(flat)))
        for name, (values, scale, adaptive) in found.items():
            fixed = isinstance(scale, float)
            priors.append(Prior(name, values.size, scale if fixed else 1.0, adaptive, not fixed))
        return [penalty.values / penalty.scale for penalty in found.values()]

    program = jax.make_jaxpr(terms)(*(flat[at] for at in positions)).jaxpr
    reads = {value: frozenset([at]) for value, at in zip(program.invars, positions, strict=True)}

    def read_by(values: Any) -> frozenset[int]:
        return frozenset().union(*(reads.get(v, ()) for v in values if isinstance(v, Var)))

    for equation in program.eqns:
        reads |= dict.fromkeys(equation.outvars, read_by(equation.invars))
    pairs = zip(priors, program.outvars, strict=True)
    return tuple(prior._replace(reads=read_by([output])) for prior, output in pairs)


def _flat(name: str, penalty: Penalty) -> Penalty:
    """With a vector of values, and either a Python float or a scale for each value."""
    values, scale = jnp.asarray(penalty.values), penalty.scale
    if isinstance(scale, int | float):
        _require_positive(name, np.ravel(scale))
        return Penalty(values.ravel(), float(scale), penalty.adaptive)
    scale = jnp.asarray(scale, dtype=float)
    try:
        return Penalty(
            values.ravel(), jnp.broadcast_to(scale, values.shape).ravel(), penalty.adaptive
        )
    except ValueError:
        raise InputError(
            f"The penalty {name} has values of shape {values.shape} and a scale of shape "
            f"{scale.shape}. Give one scale, or one for each value."
        ) from None


def _joined(first: Penalty, second: Penalty) -> Penalty:
    scale = second.scale
    if np.ndim(first.scale) or np.ndim(scale):
        scale = jnp.concatenate(
            [jnp.broadcast_to(p.scale, p.values.shape) for p in (first, second)]
        )
    return Penalty(jnp.concatenate([first.values, second.values]), scale, second.adaptive)


def _require_positive(name: str, scales: np.ndarray) -> None:
    for scale in scales[~(scales > 0)]:
        raise InputError(f"The scale of the penalty {name} must be positive; got {scale:g}.")
