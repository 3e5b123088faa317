"""The prior that ties men's mortality to women's where deaths are not split by sex."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxpop.fitting.objective.penalties import describe_priors
from jaxpop.observation.periods import year_begins
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.priors.penalty import constraint
from jaxpop.rates.law import BySex, Floats, Penalty, depends_on_density, evaluate, given
from jaxpop.rates.model import Model

_SEXES = ("female", "male")
_AGES = np.arange(50.5, 90, 5)


class SteadySexGap(eqx.Module):
    """In a year whose deaths are not split by sex, a shock strikes both sexes alike.

    Only the population could tell the sexes apart then, and it would pass its own errors off as
    deaths. So the mean of `ln(μ_male / μ_female)` at the ages 50 to 90 is held at last year's.

    Attributes:
        before: for each such year, the middle of the year that it is tied to.
    """

    middle: Floats = given()
    before: Floats = given()

    replaces: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def of(
        cls, model: Model, deaths: Rows | None, sexes: tuple[str, ...], start: float, end: float
    ) -> "SteadySexGap | None":
        """None unless each sex's law has a prior, and some years have no deaths by sex."""
        law = model.mortality
        if deaths is None or sexes != _SEXES or not isinstance(law, BySex):
            return None
        first = start - (start - year_begins(deaths) + SAME_DATE) % 1
        middle = np.arange(first + 0.5, end + 0.5 - 2 * SAME_DATE)
        covers = (deaths.year <= middle[:, None]) & (middle[:, None] < deaths.year_end)
        by_sex = (covers & (deaths.sex != "total")).any(axis=1)
        # A year is tied to the one before, or to the next until deaths are first split by sex.
        step = np.where(np.arange(len(middle)) < by_sex.argmax(), 1, -1)
        tied = ~by_sex & (middle + step > first)
        if not tied.any() or depends_on_density(law) or not describe_priors(law):
            return None
        return cls(middle[tied], (middle + step)[tied])

    def penalties_on(self, model: Model) -> dict[str, Penalty]:
        times = jnp.stack([self.middle, self.before])[..., None]
        women, men = jnp.log(evaluate(model.mortality, _SEXES, _AGES[None, None, :], times))
        gap = (men - women).mean(axis=-1)
        return {"sex_gap": constraint(gap[0] - gap[1])}
