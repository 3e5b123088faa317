"""An absurd size is refused before anything is allocated."""

import math

import jax
import numpy as np
import pytest

import jaxpop as jp

MODEL = jp.Model(jp.mortality.Gompertz(5e-5, 0.09), births=1.0)
START = jp.Population(np.ones(101), 2000)
FINE = jp.Population(np.ones(100_001), 2000, width=1e-3)
GROWING = jp.Model(growth=1.0)
RANGES = {"mortality.level": (1e-5, 1e-4), "mortality.slope": (0.08, 0.1)}


def total(model):
    return jp.solve(model, START, 2010).total[-1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jp.solve(MODEL, START, 2010, step=1e-9), "1e\\+11 cells"),
        (lambda: jp.solve(MODEL, START, 2010, step=5e-324), "longer step"),
        (lambda: jp.solve(MODEL, START, 2010, step=1e12), "shorter step"),
        (lambda: jp.solve(MODEL, START, 2010, step=math.inf), "step must be positive"),
        (lambda: jp.solve(MODEL, START, 1e12), "earlier end"),
        (lambda: jp.solve(MODEL, START, 2010, every=1e300), "over the limit"),
        (lambda: jp.solve(MODEL, START, 2010, every=math.nan), "every must be positive"),
        (lambda: jp.solve(MODEL, FINE, 11_000), "Save fewer"),
        (lambda: jp.solve(GROWING, START, 2010, step=1e-9), "longer step"),
        (lambda: jp.solve(GROWING, START, 2010, step=2e-6, every=10), "longer step"),
        (lambda: jax.jit(lambda model: jp.solve(model, START, 1e12))(MODEL), "earlier end"),
        (lambda: START.regrid(0), "width must be positive"),
        (lambda: jp.Population.from_density(np.exp, 0, 100, width=1e-9), "longer step"),
        (lambda: jp.rate_sensitivity(total, MODEL, START, 1e12), "earlier end"),
        (lambda: jp.sobol(total, MODEL, RANGES, samples=2**40), "samples is at most"),
    ],
)
def test_an_absurd_size_is_refused(call, words):
    with pytest.raises(jp.InputError, match=words):
        call()


def test_under_jit_a_solution_too_large_to_store_may_still_give_its_totals():
    totals = jax.eval_shape(lambda model: jp.solve(model, FINE, 11_000).total, MODEL)
    assert totals.shape == (9_000_001,)
