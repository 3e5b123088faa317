"""The solvers against each other, and `fit` through the size-structured and nonlinear ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm
from solvers.manufactured import orders

import jaxpop as jp


def test_characteristics_crank_nicolson_and_leslie_converge_to_the_quadrature():
    # Almost nobody is newborn or fertile at first, so the solution has no kink.
    def initial(age):
        return jnp.exp(-0.5 * ((age - 8) / 1.5) ** 2)

    model = jp.Model(
        mortality=jp.mortality.Gompertz(0.02, 0.08),
        fertility=lambda age, time: 0.4 * jnp.exp(-0.5 * ((age - 20) / 1.5) ** 2),
    )
    errors = []
    for width in (0.125, 0.0625):
        middles = np.arange(width / 2, 40, width)
        start = jp.Population(np.append(jax.jit(initial)(middles) * width, 0), 0, width)
        leslie = jp.Leslie.from_model(model, open_age=40, width=width, sex="unsexed")
        found = [
            jax.device_get(jp.solve(model, start, 20, method=method)).population[-1, 0]
            for method in ("characteristics", "crank-nicolson")
        ]
        found.append(np.asarray(leslie.project(start.counts[0], round(20 / width)))[-1])
        expected = np.asarray(jp.analytic.density(model, initial, middles, 20.0, oldest=20.0))
        gaps = np.array(found)[:, :-1] / width - expected
        errors.append(np.linalg.norm(gaps, axis=1) / np.linalg.norm(expected))
    assert orders(errors)[0] == pytest.approx([2, 2, 2], abs=0.1)
    assert errors[-1].max() < 0.005


def crowded(strength, fertility):
    return jp.Model(
        mortality=jp.Crowding(jp.mortality.Gompertz(0.05, 0.15), strength), fertility=fertility
    )


def test_a_logistic_gurtin_maccamy_model_settles_at_its_equilibrium():
    def offspring(extra_hazard):
        def survival(age):
            return np.exp(-0.05 / 0.15 * np.expm1(0.15 * age) - extra_hazard * age)

        return 0.5 * quad(survival, 2, 10)[0]

    # At equilibrium, crowding adds the hazard that leaves each person one child.
    equilibrium = brentq(lambda hazard: offspring(hazard) - 1, 0, 1) / 1e-4
    model = crowded(1e-4, jp.Table([0.5], age=[2], age_end=10))
    for people in (0.05, 50.0):
        start = jp.Population(np.full(401, people), 0, width=0.1)
        total = jp.solve(model, start, to=200, every=100).total
        assert total[-1] == pytest.approx(equilibrium, rel=2e-4)


def test_fit_recovers_the_strength_of_crowding():
    start = jp.Population(np.linspace(20, 0, 26), 2000)
    counts = jp.solve(crowded(1e-4, 0.35), start, to=2025).to_frame()
    result = jp.fit(
        crowded(3e-4, 0.2),
        jp.Data(counts),
        start=start,
        freeze="mortality.law",
        optimizer="gauss-newton",
    )
    assert result.converged
    assert result.model.mortality.strength == pytest.approx(1e-4, rel=1e-4)
    assert result.model.fertility.level == pytest.approx(0.35, rel=1e-4)


def test_fit_recovers_growth_from_size_classes_that_start_above_zero():
    def born(age):
        return 1e4 * -np.expm1(-0.3 * age) / 0.3

    # A steady stock of fish, born at size 10, and one strong year-class that passes through it.
    edges, rows = np.arange(10.0, 71, 2), []
    with np.errstate(divide="ignore"):
        steady = np.diff(born(np.log(55 / np.maximum(65 - edges, 0)) / 0.2))
    for year in range(5):
        began = 65 - (65 - edges) * np.exp(0.2 * year)
        fish = steady + 1e4 * np.diff(norm.cdf(began, 24, 4)) * np.exp(-0.3 * year)
        rows += zip([2000.0 + year] * len(fish), edges[:-1], edges[1:], fish, strict=True)
    counts = pd.DataFrame(rows, columns=["year", "age", "age_end", "value"]).assign(sex="total")
    growth = jp.growth.VonBertalanffy(0.15, 75.0)
    model = jp.Model(mortality=0.1, births=1e4, growth=growth, birth_size=10)
    result = jp.fit(model, jp.Data(counts), optimizer="gauss-newton", step=0.25)
    assert result.converged
    found = jax.tree.leaves((result.model.growth, result.model.mortality))
    assert found == pytest.approx([0.2, 65, 0.3], rel=0.01)
