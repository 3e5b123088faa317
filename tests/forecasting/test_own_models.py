"""What a forecast does with a model that is not the default."""

from dataclasses import replace

import numpy as np
import pytest

import jaxpop as jp

DATA = jp.datasets.denmark().between(2000, 2010)


class Times(jp.Law):
    """A law of one's own around another, which it lowers from 2030."""

    law: object

    def __call__(self, age, time):
        return self.law(age, time) * (1 - 0.2 * (time >= 2030))


@pytest.mark.filterwarnings("ignore::jaxpop.FitWarning")
def test_a_closed_population_has_no_migrants():
    model = jp.Model(mortality=jp.mortality.Gompertz(), fertility=jp.fertility.Beta())
    future = jp.forecast(jp.fit(model, DATA, optimizer="gauss-newton"), 2020, draws=25)
    assert not future.indicator_draws["net_migration"].any()
    assert future.indicator_draws["total"][:, -1].std() > 0


def test_a_wrapped_default_law_keeps_its_future_and_the_wrappers(denmark_fit):
    default = jp.default_model(DATA)
    model = replace(
        default,
        mortality=jp.BySex(Times(default.mortality.female), Times(default.mortality.male)),
        fertility=Times(default.fertility),
    )
    future = jp.forecast(jp.fit(model, DATA), 2050, draws=0)
    changes = [jp.Change(rate, scale=0.8, year=2030) for rate in ("mortality", "fertility")]
    same = jp.forecast(denmark_fit, 2050, draws=0, scenario=jp.Scenario(changes))
    np.testing.assert_allclose(future.solution.population, same.solution.population, rtol=1e-3)
    assert future.notes == ()
