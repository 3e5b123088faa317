"""A user's law is forecast by the prior of its own time series."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop as jp
from jaxpop.processes.series import require_current

pytestmark = pytest.mark.filterwarnings("ignore::jaxpop.FitWarning")  # Gompertz misses infants.

DATA = jp.datasets.denmark().between(2000, 2010)


class Indexed(jp.Law):
    base: jp.Law
    index: jp.priors.TimeSeries

    def __call__(self, age, time):
        return self.base(age, time) * jnp.exp(self.index(time))


class Yearly(jp.Law):
    base: jp.Law
    index: jnp.ndarray

    def __call__(self, age, time):
        year = jnp.clip(jnp.floor(time - 2000), 0, 9).astype(int)
        return self.base(age, time) * jnp.exp(self.index[year])


def fitted(mortality, **options):
    model = jp.Model(mortality=mortality, migration=jp.migration.Gaussian(), births=DATA.births)
    return jp.fit(model, replace(DATA, births=None), optimizer="gauss-newton", **options)


def test_a_random_walk_goes_on_with_its_own_drift_and_scale():
    index = jp.priors.TimeSeries.over(2000, 2010, jp.priors.RandomWalk(-0.02, 0.03), centred=True)
    fit = fitted(Indexed(jp.mortality.Gompertz(), index), freeze="mortality.index.prior")
    future = jp.forecast(fit, 2040, draws=400)
    law, hazard = fit.model.mortality, future.model.mortality
    assert hazard(70.0, 2039.5) / law(70.0, 2009.5) == pytest.approx(np.exp(-0.02 * 30))
    # Under Gompertz's law, life expectancy falls by 1/slope for each unit in the log of the level.
    years = future.indicator_draws["life_expectancy"][:, 29]
    assert years.std() == pytest.approx(0.03 * np.sqrt(30) / float(law.base.slope), rel=0.1)
    assert not any("stays as it is" in note for note in future.notes)
    shorter = jp.forecast(fit, 2040, draws=25)
    np.testing.assert_allclose(shorter.draws, future.draws[:25], rtol=1e-9)


def test_a_yearly_term_with_no_prior_is_held_with_a_note():
    fit = fitted(Yearly(jp.mortality.Gompertz(), jnp.zeros(10)), freeze="mortality.index[0]")
    notes = jp.forecast(fit, 2020, draws=0).notes
    assert any("law of mortality changed in the fitted years" in note for note in notes)


def test_lee_carter_with_a_common_trend_keeps_the_sexes_together():
    law = jp.mortality.LiLee.over(2000, 2010, age=[0, 1, *range(10, 100, 10)])
    future = jp.forecast(fitted(law), 2060, draws=100)
    women, men = (future.indicator_draws[f"life_expectancy_{sex}"] for sex in ("female", "male"))
    assert np.median(women[:, -1] - women[:, 0]) > 3
    assert (women - men)[:, -1].std() < 0.5 * women[:, -1].std()


def test_a_series_that_stops_before_the_data_is_refused():
    index = jp.priors.TimeSeries.over(2000, 2004, jp.priors.RandomWalk())
    with pytest.raises(jp.InputError, match="ends in 2004, and the data in 2010"):
        require_current(Indexed(jp.mortality.Gompertz(), index), 2010.0)
