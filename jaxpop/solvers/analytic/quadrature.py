"""Composite Simpson quadrature, and the linear equation that it solves."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.errors import InputError


def simpson(panels: int) -> Float[np.ndarray, " node"]:
    """The weights of `panels + 1` evenly spaced nodes from 0 to 1."""
    if panels < 2 or panels % 2:
        raise InputError(f"Simpson's rule needs an even number of panels; got {panels}.")
    weights = np.where(np.arange(panels + 1) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1.0
    return weights / (3 * panels)


def carry(
    loss: Callable[[Array], Array], source: Callable[[Array], Array], years: Array, panels: int
) -> tuple[Array, Array]:
    """Solve `y' = −loss·y + source` over `years`, to fourth order.

    `loss` and `source` take the years before the end, along a new last axis. The result is the
    share of the starting value that is left, and what is left of the source.
    """
    weights = simpson(panels)
    ago = jnp.einsum("...,k->...k", years, np.linspace(0, 1, 2 * panels + 1))
    rate = loss(ago)
    in_panel = (rate[..., :-1:2] + 4 * rate[..., 1::2] + rate[..., 2::2]) / (6 * panels)
    since = jnp.cumulative_sum(in_panel, axis=-1, include_initial=True)
    years = jnp.broadcast_to(years, since.shape[:-1])
    survival = jnp.exp(-since * years[..., None])
    return survival[..., -1], (source(ago[..., ::2]) * survival) @ weights * years
