"""Small simulated places, whose true rates are known, and a count of JAX's compilations."""

from contextlib import contextmanager

import jax
import numpy as np
import pandas as pd

import jaxpop as jp

AGES, YEARS, BIRTHS = np.arange(21), np.arange(2000, 2006), 1000.0
MODEL = jp.Model(mortality=jp.mortality.Gompertz(0.02, 0.05), births=BIRTHS)


def town(level, seed=0, years=YEARS):
    """Poisson counts around the solution, after an exact first year."""
    model = jp.Model(mortality=jp.mortality.Gompertz(level, 0.1), births=BIRTHS)
    start = jp.Population(BIRTHS * np.exp(-0.03 * AGES), YEARS[0], sexes="total")
    table = jp.solve(model, start, YEARS[-1]).to_frame()
    noisy = np.random.default_rng(seed).poisson(table.value)
    table["value"] = np.where(table.year > YEARS[0], noisy, table.value)
    return jp.Data(pd.DataFrame(table[table.year.isin(years)]))


@contextmanager
def compilations():
    seen = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
