"""A known density, and a model with every kind of rate that has it as its solution."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxpop as jp


def orders(errors):
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


@jax.jit
def exact(age, time):
    return 80 * jnp.exp(-0.05 * age + 0.02 * time) * (3 + jnp.cos(0.4 * age - 0.3 * time))


def hazard(age, time):
    return 0.02 * jnp.exp(0.06 * age) * (1 + 0.2 * jnp.sin(0.7 * time))


def leaving(age, time):
    return 0.01 + 0.002 * age + 0.001 * time


def gaining(age, time):
    return 0.04 * jnp.cos(0.3 * age + 0.2 * time)


def model_for(speed, smallest=0.0, **options):
    """The model in which people of `exact` density move at `speed(age, time)`."""

    def arrivals(age, time):
        age, time = jnp.broadcast_arrays(age, time)
        ones = jnp.ones_like(age)
        density, in_time = jax.jvp(lambda t: exact(age, t), (time,), (ones,))
        _, in_age = jax.jvp(lambda a: speed(a, time) * exact(a, time), (age,), (ones,))
        loss = hazard(age, time) + leaving(age, time) - gaining(age, time)
        return in_time + in_age + loss * density

    starts = np.arange(0, 4, 1 / 128)
    middles = starts + 1 / 256
    return jp.Model(
        mortality=hazard,
        emigration=leaving,
        migration_rate=gaining,
        migration=arrivals,
        births=jp.BirthSeries(speed(smallest, middles) * exact(smallest, middles), starts),
        **options,
    )


@eqx.filter_jit
def cells(time, width, smallest=0.0):
    """The exact population up to age 20."""
    return jp.Population.from_density(
        lambda age: jnp.where(age > smallest, exact(age, time), 0.0), time, 20, width
    )


@eqx.filter_jit
def deaths_until(end, smallest=0.0):
    age, time = np.arange(smallest + 0.005, 20, 0.01), np.arange(0.005, end, 0.01)[:, None]
    return (hazard(age, time) * exact(age, time)).sum() * 1e-4


def imbalance(solution):
    """The largest gap in the accounts, as a share of the largest total."""
    solution = jax.tree.map(np.asarray, solution)
    events = solution.births.sum(1) + (solution.net_migration - solution.deaths).sum((1, 2))
    return np.abs(np.diff(solution.total) - events).max() / np.abs(solution.total).max()
