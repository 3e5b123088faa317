"""The noise study of Martinez et al.: how far do fitted parameters move when counts are noisy?"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
import pandas as pd
from _common import panels, save, show
from _martinez_laws import MIGRATION, ORIGIN, PUBLISHED, UNFITTED, by_five_years, in_symbols

import jaxpop as jp

# The paper's table of immigrants has these groups and years. The counts here come from its law.
AGE, YEAR = np.arange(2.0, 65, 5)[None, :], ORIGIN + np.arange(11.0)[:, None]
LEVELS, REFITS = (1, 10, 100, 300, 1000, 3000, 10_000, 30_000), 100


def recover() -> jp.LawFit:
    """Fit counts made from the published law, with no hint of its parameters."""
    return jp.fit_law(UNFITTED, by_five_years(np.asarray(MIGRATION(AGE, YEAR))))


def refit_with_noise() -> tuple[pd.DataFrame, np.ndarray]:
    """The parameters of every refit at every level of noise, and whether each converged."""
    first = np.array([MIGRATION.scale, MIGRATION.peak, MIGRATION.spread, MIGRATION.decay])

    def law(factors: Any) -> Any:
        return jp.migration.Gaussian(*(first * factors), origin=ORIGIN)

    def refit(noise: Any) -> Any:
        solution = optx.least_squares(
            lambda factors, counts: (law(factors)(AGE, YEAR) - counts) / first[0],
            optx.LevenbergMarquardt(rtol=1e-8, atol=1e-8),
            jnp.ones(4),
            args=MIGRATION(AGE, YEAR) + noise,
            throw=False,
        )
        return in_symbols(law(solution.value)), solution.result == optx.RESULTS.successful

    level = np.repeat(LEVELS, REFITS)
    noise = np.random.default_rng(0).normal(size=(len(level), YEAR.size, AGE.size))
    found, converged = jax.device_get(jax.jit(jax.vmap(refit))(level[:, None, None] * noise))
    return pd.DataFrame(found, pd.Index(level, name="noise"), list(PUBLISHED)), converged


def mean_errors(estimates: pd.DataFrame) -> pd.DataFrame:
    return (estimates / pd.Series(PUBLISHED) - 1).abs().groupby("noise").mean()


def noise_in_migrants(out: Path) -> None:
    found = in_symbols(recover().law)
    rows = [(name, PUBLISHED[name], found[name], ".10g") for name in found]
    show("Migration, from counts made with the published law", rows)

    estimates, converged = refit_with_noise()
    errors = mean_errors(estimates[converged])
    print(f"\n{converged.sum()} of {converged.size} noisy refits converged")
    print("Mean relative error, by noise in people")
    print(errors.to_string(float_format="{:.4%}".format))

    figure, panel = panels()
    errors.plot(ax=panel, loglog=True, marker=".")
    panel.set(
        title=f"Migration parameters: {REFITS} refits at each level",
        xlabel="standard deviation of the noise, in people",
        ylabel="mean relative error",
    )
    save(figure, out, "martinez_noise")


def noise_in_population(joint: jp.Fit) -> None:
    """The same question for the joint fit, in which each refit runs through the solver."""
    errors = {}
    for level in (0.001, 0.003, 0.01):
        estimates = jp.refit(joint, REFITS, noise=level).estimates.dropna()
        heading = f"{level:.1%} ({len(estimates)} converged)"
        errors[heading] = (estimates / joint.parameters.estimate - 1).abs().mean()
    print(f"\nMean relative change in {REFITS} refits, by noise in the population")
    print(pd.DataFrame(errors).to_string(float_format="{:.2%}".format))
