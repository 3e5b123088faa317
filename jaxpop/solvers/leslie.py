"""Leslie models: a population in classes, projected by a matrix (Caswell, 2001)."""

from functools import partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop._numerics import SLIGHT
from jaxpop.errors import InputError
from jaxpop.rates.checks import require
from jaxpop.rates.law import Floats, as_floats, positive
from jaxpop.rates.model import Model
from jaxpop.solvers.roots import falling_root
from jaxpop.solvers.schedules import closed_cells, freeze, mean_survival, parts_of, sum_before

# The growth rate is kept this far above the slowest decay of a class, where the sums have a pole.
_MARGIN = 1e-13


class Leslie(Compact):
    """The matrix with `fertility` in its first row and `survival` below its diagonal.

    Every figure is per step of the projection. Nothing but `damping_ratio` calls an eigen-solver,
    so the others have derivatives of any order and are cheap under `vmap`.

    Args:
        fertility: the members of the first class that one member of each class leaves a step on.
        survival: the share of each class that is in the next class a step on. If the last class
            has an entry, it keeps that share of its members.
        staying: the share of each class that stays in it, for classes that are stages
            (Lefkovitch, 1965).
    """

    fertility: Annotated[Floats, "age"] = positive()
    survival: Annotated[Floats, "age"] = positive()
    staying: Annotated[Floats, "age"] = positive(None)

    def __init__(self, fertility: Any, survival: Any, staying: Any = None) -> None:
        fertility, survival = as_floats(fertility), as_floats(survival)
        if fertility.ndim == 1 and survival.shape == (fertility.size - 1,):
            survival = jnp.append(survival, 0.0)
        self.fertility, self.survival = fertility, survival
        self.staying = None if staying is None else as_floats(staying)
        for name in ("fertility", "survival", "staying"):
            if (values := getattr(self, name)) is None:
                continue
            if values.shape != (max(fertility.size, 1),):
                raise InputError(
                    f"{name} needs one value for each of the {fertility.size} classes; "
                    f"got shape {values.shape}. Use jax.vmap for a batch."
                )
            require(values, range(values.size), lambda x: x >= 0, name, "It is zero or more.")

    @classmethod
    def from_model(
        cls,
        model: Model,
        time: Any = 0.0,
        *,
        open_age: float = 120.0,
        width: float = 1.0,
        sex: str = "female",
    ) -> "Leslie":
        """The matrix of the rates at `time`, for classes of `width` years and a step to match.

        With `L` the person-years of the life table, survival is `L[i+1]/L[i]`, and fertility is
        `L[0]·(β[i] + survival[i]·β[i+1])/2` (Preston, Heuveline and Guillot, 2001, chapter 6).
        The projection is second order in `width`. `sex` is "female", which counts daughters,
        "total", or "unsexed", which counts every birth. The last class starts at `open_age`.
        """
        cells, parts = closed_cells(open_age, width), parts_of(width)
        rates = freeze(model, (sex,), time, cells, width)
        return cls(*_discretise(*rates, parts=parts))

    @property
    def matrix(self) -> Float[Array, "age age"]:
        ageing = jnp.diag(self.survival[:-1], -1) + jnp.diag(self._kept)
        return ageing.at[0].add(self.fertility)

    def project(self, counts: Any, steps: int) -> Float[Array, "steps+1 age"]:
        """`counts`, and the population after each of `steps` steps."""
        counts = as_floats(counts)
        if counts.shape != self.fertility.shape or steps < 0:
            raise InputError(
                f"A projection needs {self.fertility.size} counts and zero or more steps; "
                f"got shape {counts.shape} and {steps}."
            )
        return _project(self, counts, steps)

    @property
    def growth_rate(self) -> Float[Array, ""]:
        """The dominant eigenvalue λ, as the root of the Euler–Lotka equation.

        If a class that does not breed dies out more slowly than the rest, λ is the share it keeps.
        """
        return _growth_rate(self)

    @property
    def net_reproduction(self) -> Float[Array, ""]:
        """R0: the offspring that a member of the first class can expect."""
        return _discounted(self, self.fertility, jnp.ones(()))[0]

    @property
    @jax.jit
    def generation_time(self) -> Float[Array, ""]:
        """The steps in which the population grows by the factor R0: `ln R0 / ln λ`."""
        rate = jnp.log(self.growth_rate)

        def log_offspring(rate: Array) -> Array:
            return jnp.log(_discounted(self, self.fertility, jnp.exp(rate))[0])

        # Near λ = 1 the ratio is 0/0, and the slope halfway there takes its place.
        flat = jnp.abs(rate) < SLIGHT
        ratio = jnp.log(self.net_reproduction) / jnp.where(flat, 1.0, rate)
        return jnp.where(flat, -jax.grad(log_offspring)(rate / 2), ratio)

    @property
    @jax.jit
    def stable_ages(self) -> Float[Array, " age"]:
        """The shares that the classes tend to: the right eigenvector of λ."""
        inflow = jnp.append(1.0, self.survival[:-1])
        sizes = jnp.cumprod(inflow / _gaps(self, self.growth_rate))
        return sizes / sizes.sum()

    @property
    @jax.jit
    def reproductive_value(self) -> Float[Array, " age"]:
        """What a member of each class adds to the far future: the left eigenvector, from 1."""
        growth = self.growth_rate
        value = _discounted(self, self.fertility, growth)
        # Where a class that does not breed sets λ, reaching it makes up the rest of the value.
        slowest = jax.nn.one_hot(jnp.argmax(self._kept), value.size, dtype=value.dtype)
        reach = _discounted(self, slowest, growth)
        outlasts = growth <= self._kept.max()
        rest = jnp.where(outlasts, 1 - value[0], 0.0) / jnp.where(outlasts, reach[0], 1.0)
        return value + rest * reach

    @property
    def damping_ratio(self) -> Float[Array, ""]:
        """λ over the modulus of the next eigenvalue: how fast the ages settle."""
        moduli = jnp.sort(jnp.abs(jnp.linalg.eigvals(self.matrix)))
        return moduli[-1] / jnp.append(0.0, moduli)[-2]

    @property
    def sensitivities(self) -> Float[Array, "age age"]:
        """`∂λ/∂A[i, j]` for every entry of the matrix, whether zero or not."""
        value, ages = self.reproductive_value, self.stable_ages
        return jnp.outer(value, ages) / (value @ ages)

    @property
    def elasticities(self) -> Float[Array, "age age"]:
        """`∂ln λ/∂ln A[i, j]`. They sum to 1."""
        return self.sensitivities * self.matrix / self.growth_rate

    @property
    def _kept(self) -> Float[Array, " age"]:
        last = jnp.zeros_like(self.survival).at[-1].set(self.survival[-1])
        return last if self.staying is None else last + self.staying


def _gaps(leslie: Leslie, growth: Array) -> Float[Array, " age"]:
    return jnp.maximum(growth - leslie._kept, _MARGIN)


@jax.jit
def _discounted(leslie: Leslie, reward: Array, growth: Array) -> Float[Array, " age"]:
    """The `reward` that lies ahead of a member of each class, discounted by `growth` a step."""

    def earlier(later: Array, entries: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, survival, gap = entries
        value = (own + survival * later) / gap
        # A finite cap keeps a survival of zero from turning an overflow into NaN.
        value = jnp.minimum(value, jnp.finfo(value.dtype).max)
        return value, value

    entries = reward, leslie.survival, _gaps(leslie, growth)
    return jax.lax.scan(earlier, jnp.zeros((), reward.dtype), entries, reverse=True)[1]


@jax.jit
def _growth_rate(leslie: Leslie) -> Array:
    floor = leslie._kept.max()
    renews = _discounted(leslie, leslie.fertility, floor)[0] > 1
    # Without a root above the floor, a stand-in with one keeps the derivatives finite.
    fertility = jnp.where(renews, leslie.fertility, jnp.zeros_like(leslie.fertility).at[0].set(2))
    ceiling = floor + (fertility + leslie.survival).max()
    root = falling_root(lambda x: _discounted(leslie, fertility, x)[0] - 1, floor, ceiling)
    return jnp.where(renews, root, floor)


@partial(jax.jit, static_argnums=2)
def _project(leslie: Leslie, counts: Array, steps: int) -> Array:
    def step(people: Array, _: None) -> tuple[Array, Array]:
        arrivals = jnp.append(leslie.fertility @ people, (leslie.survival * people)[:-1])
        later = arrivals + leslie._kept * people
        return later, later

    return jnp.concatenate([counts[None], jax.lax.scan(step, counts, length=steps)[1]])


@partial(jax.jit, static_argnames="parts")
def _discretise(
    hazard: Array, fertility: Array, newborns: Array, years: Array, parts: int
) -> tuple[Array, Array]:
    # Two whole classes at the rates of the open age give the entries into and within it.
    hazard, fertility = (
        jnp.pad(rate[0], (0, 2 * parts - 1), mode="edge").reshape(-1, parts)
        for rate in (hazard, fertility)
    )
    cumulative_hazard = hazard * years
    within = jnp.exp(-sum_before(cumulative_hazard)) * mean_survival(cumulative_hazard) * years
    lived = within.sum(axis=1)
    survival = jnp.exp(-cumulative_hazard.sum(axis=1)[:-1]) * lived[1:] / lived[:-1]
    born = (fertility * within).sum(axis=1) / lived * newborns[0] * lived[0] / 2
    # Newborns who are fertile give birth within their own step; the cap is for very long steps.
    echo = 1 - jnp.minimum(born[0], 0.5)
    return (born[:-1] + survival * born[1:]) / echo, survival
