"""The learned prior of net migration between censuses, by age and sex."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxpop.observation.rows import Rows
from jaxpop.priors.learned import patterns
from jaxpop.rates.law import BySex, Floats, Penalty, for_sex, given
from jaxpop.rates.migration.intercensal import Intercensal
from jaxpop.rates.model import Model

LEADING = 3
"""The patterns that have a scale of their own: young adults, labour migrants and families."""
# A place of this many people is as likely to be a town as a nation.
_TOWN_OR_NATION = 100_000


class MigrationPrior(eqx.Module):
    """Each period's profile is a sum of patterns, whose scores follow an autoregression.

    Attributes:
        whitening: from the profiles of `sexes` to standardised scores, the largest pattern first.
        persistence: the correlation of the scores of one period with the next's.
    """

    whitening: Floats = given()
    persistence: Floats = given()
    sexes: tuple[str, ...] = eqx.field(static=True, default=())

    replaces: ClassVar[tuple[str, ...]] = ("migration_rate.size", "migration_rate.slope")

    @classmethod
    def of(cls, model: Model, population: Rows, sexes: tuple[str, ...]) -> "MigrationPrior | None":
        """None unless net migration is `Intercensal`."""
        law = model.migration_rate
        if not all(type(for_sex(law, sex)) is Intercensal for sex in ("female", "male")):
            return None
        learned, people = patterns(), population.at(population.year.max()).value.sum()
        local = (population.value.max() > 1) / (1 + (people / _TOWN_OR_NATION) ** 2)
        covariance = (1 - local) * learned["nations"] + local * learned["towns"]
        read = sexes if isinstance(law, BySex) else sexes[:1]
        if len(read) == 1:
            weights = np.array([any(sex != other for sex in sexes) for other in ("male", "female")])
            weights = np.kron(weights / weights.sum(), np.eye(len(covariance) // 2))
            covariance = weights @ covariance @ weights.T
        variances, axes = np.linalg.eigh(covariance)
        return cls((axes / np.sqrt(variances)).T[::-1], learned["persistence"], read)

    def penalties_on(self, model: Model) -> dict[str, Penalty]:
        profiles = [for_sex(model.migration_rate, sex).profiles for sex in self.sexes]
        scores = jnp.concatenate(profiles, axis=1) @ self.whitening.T
        news = (scores[1:] - self.persistence * scores[:-1]) / jnp.sqrt(1 - self.persistence**2)
        scores = jnp.concatenate([scores[:1], news])
        return {
            "migration_patterns": Penalty(scores[:, :LEADING], 1.0),
            "migration_detail": Penalty(scores[:, LEADING:], 1.0),
        }
