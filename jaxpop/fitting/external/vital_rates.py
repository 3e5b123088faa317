"""The learned prior of mortality and fertility, for a population of a given age structure.

Counts show how adults survive, but not the children who died. Those come from how the parts of a
life table go together in the world, at a like date and age structure.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from jaxpop._numerics import ROUNDING
from jaxpop.observation.rows import Rows, is_sparse
from jaxpop.observation.ungrouping import data_grid, ungrouped
from jaxpop.priors.learned import patterns
from jaxpop.priors.learned.mixture import Mixture, Normal
from jaxpop.rates.fertility import Beta
from jaxpop.rates.law import BySex, Floats, Penalty, for_sex, given, map_laws
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.spline import Spline

SLOPE_YEARS = 10
"""The last years, over which the trend of fertility is measured."""

_STANDARD = Spline.over(0, 10)
_SHAPE, _TREND = len(_STANDARD.shape), _STANDARD.trend.shape[1]
_FIRM = ("level", "shape", "curvature", "infant", "trend_level", "trend_by_age")
# Earlier years are the steps of a made-up calendar, and say nothing.
_FIRST_YEAR = 1700
_LEAST_GROUPS = 5
# The UN's five-yearly log fertility has second differences of about 0.1, which is this a year.
_BEND = 0.01
# A trend's first coefficients are the children's. This share of their spread all but holds them.
_CHILDREN, _HELD = 2, 0.05


def covariates(
    year: float, people: Float[np.ndarray, "sex age"]
) -> Float[np.ndarray, " covariate"]:
    """The date, and the logs of ratios of wide age groups, from `people` in single ages.

    Most are of women alone, so that labour migrants matter little.
    """
    women, men, young = people[0] + ROUNDING, people[-1] + ROUNDING, people.mean(axis=0) + ROUNDING
    ratios = (
        young[:10].sum() / women[15:50].sum(),
        young[10:20].sum() / women[25:60].sum(),
        women[60:].sum() / women[15:].sum(),
        women[45:60].sum() / women[30:45].sum(),
        men[60:].sum() / women[60:].sum(),
        women[75:].sum() / women[60:].sum(),
        women[85:].sum() / women[75:].sum(),
    )
    return np.array([(year - 2000) / 25, *np.log(ratios)])


def expected(known: Float[np.ndarray, " covariate"], learned: dict[str, np.ndarray]) -> Normal:
    """Each sex's `shape`, `infant` and `trend`; fertility's mean age, spread, drift, slope."""
    mixture = Mixture(learned["weights"], learned["means"], learned["covariances"])
    scores = mixture.given(np.clip(known, *learned["limits"]))
    mean, covariance = scores.mapped(learned["components"].T)
    return Normal(mean + learned["centre"], covariance + np.diag(learned["rest"] ** 2))


class VitalPrior(eqx.Module):
    """A normal prior on the parameters that `expected` lists, as far as the model has them.

    Attributes:
        whitening: of the departures from `mean`.
        earlier: the same for the trends of mortality before the last period, by themselves.
        sexes: whose laws of mortality it reads.
        fertility: how many of fertility's four figures it reads.
    """

    mean: Floats = given()
    whitening: Floats = given()
    earlier: Floats = given()
    sexes: tuple[str, ...] = eqx.field(static=True, default=())
    fertility: int = eqx.field(static=True, default=0)

    @classmethod
    def of(
        cls,
        model: Model,
        population: Rows,
        sexes: tuple[str, ...],
        *,
        births: bool,
        deaths: bool,
        census: bool,
    ) -> "VitalPrior | None":
        """None unless mortality is a `firm` spline, which asks for it.

        `births` says whether they are counted, `deaths` whether anything is known of them, and
        `census` whether ages may be misstated.
        """
        if not all(_is_standard(for_sex(model.mortality, sex)) for sex in ("female", "male")):
            return None
        beta, fertility = model.fertility, 0
        if isinstance(beta, Beta) and beta.ends_with_data() and beta.drift is not None:
            fertility = 3 + (is_sparse(population) and not births and len(beta.total) > 2)
        by_sex = isinstance(model.mortality, BySex) and "total" not in sexes
        weights = np.array([[sex != "male", sex != "female"] for sex in sexes], dtype=float)
        weights = weights if by_sex else weights.mean(axis=0, keepdims=True)
        weights = np.kron(weights / weights.sum(axis=1)[:, None], np.eye(_SHAPE + 1 + _TREND))
        prior = expected(_covariates_of(population, sexes, census), patterns())
        prior = prior.mapped(np.asarray(block_diag(weights, np.eye(4)[:fertility])))
        read = sexes if by_sex else sexes[:1]
        if not (deaths or is_sparse(population)):
            # From year to year, children's cohorts change by moves and miscounts far more than by
            # deaths. A free trend would follow those, at any cost to the level.
            held = np.ones(len(prior.mean))
            held[_trends(len(read))[:, :_CHILDREN]] = _HELD
            prior = prior._replace(covariance=prior.covariance * np.outer(held, held))
        earlier = prior.mapped(np.eye(len(prior.mean))[_trends(len(read)).ravel()])
        return cls(prior.mean, prior.whitening, earlier.whitening, read, fertility)

    @property
    def replaces(self) -> tuple[str, ...]:
        of_fertility = ("mean_age", "spread", "drift", "change")[: self.fertility]
        return (*(f"mortality.{n}" for n in _FIRM), *(f"fertility.{n}" for n in of_fertility))

    def penalties_on(self, model: Model) -> dict[str, Penalty]:
        laws = [for_sex(model.mortality, sex) for sex in self.sexes]
        values = [part for law in laws for part in (law.shape, law.infant[None], law.trend[-1])]
        trends = jnp.concatenate([law.trend[:-1] for law in laws], axis=1)
        trends = (trends - self.mean[_trends(len(laws)).reshape(1, -1)]) @ self.earlier.T
        found = {"learned_trends": Penalty(trends, 1.0, adaptive=False)}
        if self.fertility:
            beta = model.fertility
            changes = jnp.diff(jnp.log(beta.total))
            slope = changes[-SLOPE_YEARS:].sum() / max(len(changes[-SLOPE_YEARS:]), 1)
            values.append(
                jnp.stack([beta.mean_age, beta.spread, beta.drift, slope])[: self.fertility]
            )
            if self.fertility == 4:
                found["fertility_bend"] = Penalty(jnp.diff(changes), _BEND)
        gap = self.whitening @ (jnp.concatenate(values) - self.mean)
        return found | {"learned_rates": Penalty(gap, 1.0, adaptive=False)}

    def started(self, model: Model) -> Model:
        """`model` with its mortality at the mean of this prior, unless it has values."""
        rows = np.asarray(self.mean)[: len(self.mean) - self.fertility].reshape(len(self.sexes), -1)
        means = iter(np.resize(rows, (2, rows.shape[1])))

        def at_mean(law: Any) -> Any:
            if isinstance(law, BySex):
                return map_laws(at_mean, law)
            shape, infant, trend = np.split(next(means), [_SHAPE, _SHAPE + 1])
            if not np.isnan(law.shape).all():
                return law
            return replace(law, shape=shape, infant=infant[0], trend=np.asarray(law.trend) + trend)

        return replace(model, mortality=at_mean(model.mortality))


def _trends(sexes: int) -> np.ndarray:
    """Where each sex's trend stands among the values."""
    return np.arange(sexes * (_SHAPE + 1 + _TREND)).reshape(sexes, -1)[:, -_TREND:]


def _is_standard(law: Any) -> bool:
    knots = _STANDARD.knots, _STANDARD.trend_knots
    return type(law) is Spline and law.firm and (law.knots, law.trend_knots) == knots


def _covariates_of(population: Rows, sexes: tuple[str, ...], census: bool) -> np.ndarray:
    date, grid = population.year.max(), data_grid(population, (), sexes, human=True)
    last = population.at(date)
    people = ungrouped(last, grid)
    single = [np.bincount(grid.ages().astype(int), row) for row in people]
    known = covariates(date, np.array(single))
    known[0] = known[0] if date >= _FIRST_YEAR else np.nan
    # Without ages, or with only some of them, the structure would be the ungrouping's own.
    if len(np.unique(last.age)) < _LEAST_GROUPS or last.age.min() > 0 or last.age.max() < 60:
        known[1:] = np.nan
    # The last three compare the sexes, and the ages from 75 and from 85, which the old overstate.
    known[-3:][[len(sexes) == 1, census or last.age.max() < 75, census or last.age.max() < 85]] = (
        np.nan
    )
    return known
