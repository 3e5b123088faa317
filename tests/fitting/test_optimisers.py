"""Stages, optax on its own, fitted scales and Python floats, on problems with closed forms."""

import warnings

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from fitting.test_fit import MODEL, NOISY
from scipy.stats import norm

import jaxpop as jp
from jaxpop.fitting.objective.problem import packed
from jaxpop.fitting.result import optimum

GROUPS, YEARS = 30, 4


class Effects(jp.Law):
    """A value for each year of age, drawn from a normal distribution about `mean`."""

    effects: object = jp.real((0.0,) * GROUPS)
    mean: object = jp.real(0.0)
    scale: object = jp.positive(1.0)

    def __call__(self, age, time):
        return self.mean + self.effects[jnp.clip(jnp.asarray(age, int), 0, GROUPS - 1)]

    def penalties(self):
        return {"effects": jp.Penalty(self.effects, self.scale)}


def one_way_layout(scale, seed=0):
    """A table, and the REML scale of its effects: for a balanced layout, that of ANOVA."""
    rng = np.random.default_rng(seed)
    values = 20 + rng.normal(0, scale, GROUPS) + rng.normal(0, 1, (YEARS, GROUPS))
    year, age = (index.ravel() * 1.0 for index in np.indices(values.shape))
    columns = {"year": year, "sex": "total", "age": age, "age_end": age + 1}
    between = values.mean(axis=0).var(ddof=1) - values.var(axis=0, ddof=1).mean() / YEARS
    return pd.DataFrame(columns | {"value": values.ravel()}), np.sqrt(max(between, 0))


@pytest.mark.parametrize("optimizer", ["gauss-newton", "optax"])
@pytest.mark.parametrize(("scale", "seed"), [(5, 0), (1, 1), (0.4, 2), (0.4, 3), (0, 4), (0, 5)])
def test_a_fitted_scale_is_the_reml_estimate(scale, seed, optimizer):
    table, expected = one_way_layout(scale, seed)
    result = jp.fit_law(Effects(), table, optimizer=optimizer)
    assert result.converged
    # The noise of a group's mean has the variance 1/4, and a penalised fit settles it to about 5%.
    assert float(result.law.scale) ** 2 == pytest.approx(expected**2, rel=0.002, abs=0.02)
    assert result.smoothing["effects"] == pytest.approx(float(result.law.scale))
    if scale == 5:
        error = result.parameters.standard_error["scale"]
        assert error == pytest.approx(expected / np.sqrt(2 * (GROUPS - 1)), rel=0.05)


@pytest.mark.parametrize("first", [0.01, 1e4])
def test_a_scale_is_found_from_far_away(first):
    table, expected = one_way_layout(100)
    result = jp.fit_law(Effects(scale=first), table)
    assert float(result.law.scale) == pytest.approx(expected, rel=1e-3)


def test_a_frozen_scale_is_held_and_a_constant_array_is_still_a_first_guess():
    class Guessed(Effects):
        def penalties(self):
            return {"effects": jp.Penalty(self.effects, jnp.sqrt(4.0))}

    table, expected = one_way_layout(5)
    assert jp.fit_law(Effects(scale=2.0), table, freeze="scale").smoothing["effects"] == 2
    guessed = jp.fit_law(Guessed(), table, freeze="scale").smoothing["effects"]
    assert guessed == pytest.approx(expected, rel=0.1)


def test_the_objective_is_a_normal_density_in_its_scale():
    model = jp.Model(mortality=MODEL.mortality, migration=Effects(scale=10.0), births=MODEL.births)
    result = jp.fit(model, NOISY)
    assert result.converged
    problem, effects = optimum(result).problem, np.asarray(result.model.migration.effects)
    at = list(result.parameters.index).index("migration.scale")
    found = [
        problem.objective(packed(problem).at[at].set(np.log(scale)), optimum(result).variances)
        for scale in (3.0, 50.0)
    ]
    expected = [-norm.logpdf(effects, scale=scale).sum() for scale in (3.0, 50.0)]
    assert found[1] - found[0] == pytest.approx(expected[1] - expected[0])


@pytest.mark.parametrize(("scale", "message"), [(0.0, "positive"), (np.ones(3), r"shape \(3,\)")])
def test_a_bad_scale_is_named(scale, message):
    class Bad(Effects):
        def penalties(self):
            return {"effects": jp.Penalty(self.effects, scale)}

    with pytest.raises(jp.InputError, match=f"penalty effects.*{message}"):
        jp.fit_law(Bad(), one_way_layout(1)[0])


def test_each_stage_reports_what_it_did(tmp_path):
    result = jp.fit(MODEL, NOISY, optimizer=optax.sgd(0.0))
    idle, finishing = result.stages
    assert result.converged
    assert (idle.steps, idle.loss_before) == (300, idle.loss_after)
    assert finishing.loss_before == idle.loss_after > finishing.loss_after
    # Each dispersion is a deviance over its degrees of freedom, and the loss is half their sum.
    assert finishing.loss_after == pytest.approx((result.observations - 5) / 2, rel=1e-3)
    assert "your optimiser did not lower the loss" in result.summary()
    result.save(tmp_path)
    loaded = jp.load(tmp_path)
    assert loaded.stages == result.stages
    np.testing.assert_array_equal(loaded.loss_history, result.loss_history)


def test_an_optimiser_that_runs_alone_gets_no_help():
    table, _ = one_way_layout(1)
    with pytest.warns(jp.ConvergenceWarning, match="ran out of steps"):
        result = jp.fit_law(
            jp.migration.Uniform(3.0), table, optimizer=optax.sgd(0.0), optimizer_steps=7
        )
    assert (float(result.law.level), result.steps, len(result.stages)) == (3, 7, 1)
    squares = ((table.value - 3) ** 2).sum()
    np.testing.assert_allclose(result.loss_history, [squares / result.dispersion["values"] / 2] * 8)


def test_adam_alone_reaches_the_optimum_of_two_sources():
    adam = optax.adam(optax.cosine_decay_schedule(0.05, 1500))
    alone = jp.fit(MODEL, NOISY, optimizer=adam, optimizer_steps=1500)
    estimate, error = jp.fit(MODEL, NOISY, optimizer="gauss-newton").parameters.to_numpy().T
    assert (alone.converged, alone.steps, alone.loss_history.shape) == (True, 1500, (1501,))
    assert (np.abs(alone.parameters.estimate - estimate) < 0.05 * error).all()


def test_adam_alone_fits_a_scale():
    table, expected = one_way_layout(1, 1)
    result = jp.fit_law(Effects(mean=15.0), table, optimizer="optax", optimizer_steps=2000)
    assert float(result.law.scale) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("optimizer", "steps"), [("optax", 0), ("optax", 2.5), ("optax", True), ("gauss-newton", 5)]
)
def test_bad_optimizer_steps_are_refused(optimizer, steps):
    with pytest.raises(jp.InputError, match="optimizer_steps"):
        jp.fit(MODEL, NOISY, optimizer=optimizer, optimizer_steps=steps)


def test_python_numbers_stay_fixed_and_are_named():
    class Line(eqx.Module):
        level: jnp.ndarray
        slope: float
        bend: float
        power: int = 2

        def __call__(self, age, time):
            return self.level + self.slope * age + self.bend * age**self.power

    table, law = one_way_layout(1)[0], Line(jnp.array(1.0), 0.1, 0)
    with pytest.warns(UserWarning, match=r"as given: slope, bend\. .*jaxpop\.real"):
        result = jp.fit_law(law, table)
    assert result.law.slope == 0.1
    assert float(result.law.level) == pytest.approx((table.value - 0.1 * (table.age + 0.5)).mean())
    assert "slope, bend" in result.summary()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not jp.fit_law(law, table, freeze=["slope", "bend"]).notes
    model = jp.Model(mortality=Line(jnp.array(0.01), 0.0, 1e-5), births=MODEL.births)
    with pytest.warns(UserWarning, match=r"mortality\.slope, mortality\.bend"):
        jp.fit(model, NOISY, optimizer="gauss-newton")
