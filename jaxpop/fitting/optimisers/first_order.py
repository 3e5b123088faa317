"""A run of an optax optimiser for a given number of steps, with its loss history."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.fitting.objective.penalties import Scales
from jaxpop.fitting.objective.problem import Problem, Variances, Vector
from jaxpop.fitting.objective.variances import update
from jaxpop.fitting.optimisers.descent import optax_step, with_leverage

# An optimiser that runs alone has the variances estimated afresh this often. Each time costs a
# Jacobian, and the Fellner–Schall update settles in about ten.
_REWEIGHINGS = 20


class _Run(NamedTuple):
    change: Vector
    optimizer_state: Any
    best: Vector
    lowest: Array
    variances: Variances
    scales: Scales | None


def run_optax(
    problem: Problem, vector: Vector, variances: Variances, optimizer: Any, steps: int, alone: bool
) -> tuple[Vector, Variances, Float[Array, "step part"]]:
    """The lowest point visited, the variances, and `Problem.parts` before each step and after all.

    The optimiser works in relative units, so that one learning rate suits any model. If it is
    `alone`, no later stage estimates the variances, so this one does.
    """
    unit = jnp.where(problem.transform.is_positive, 1.0, jnp.maximum(jnp.abs(vector), 0.1))

    def loss(change: Vector, run: _Run) -> tuple[Array, Array]:
        parts = problem.parts(vector + unit * change)
        if run.scales is None:
            return jnp.log(parts @ problem.part_weights(run.variances) + NEGLIGIBLE), parts
        # With normalisers the objective may be negative, and has no logarithm.
        value = problem.objective(vector + unit * change, run.variances, run.scales)
        return value / sum(map(len, problem.observed)), parts

    def reweigh(run: _Run) -> _Run:
        linear, _ = problem.linearise(vector + unit * run.best)
        variances = update(problem, linear, run.variances) if alone else run.variances
        scales = with_leverage(problem, linear, variances).prior_scales
        run = run._replace(variances=variances, scales=scales)
        return run._replace(lowest=jnp.nan_to_num(loss(run.best, run)[0], nan=jnp.inf))

    def one_step(run: _Run, index: Array) -> tuple[_Run, Array]:
        if alone or run.scales is not None:
            every = math.ceil(steps / _REWEIGHINGS)
            run = jax.lax.cond(index % every == 0, reweigh, lambda run: run, run)
        change, state, value, _, parts = optax_step(
            lambda change: loss(change, run), optimizer, run.change, run.optimizer_state
        )
        best = jnp.where(value < run.lowest, run.change, run.best)
        lowest = jnp.minimum(value, run.lowest)
        return _Run(change, state, best, lowest, run.variances, run.scales), parts

    origin = jnp.zeros_like(vector)
    terms = jnp.zeros(len(problem.prior_of_term))
    scales = Scales(terms, jnp.outer(origin, terms), terms) if problem.has_scales else None
    first = _Run(
        origin, optimizer.init(origin), origin, jnp.array(jnp.inf, float), variances, scales
    )
    # The extra step is there to measure the point that the last one reached.
    last, history = jax.lax.scan(one_step, first, jnp.arange(steps + 1))
    return vector + unit * last.best, last.variances, history
