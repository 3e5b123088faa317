"""`posterior`: the parameters' whole distribution, by blackjax's No-U-Turn sampler."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxpop._extras import dataset
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.objective.problem import Problem, Variances
from jaxpop.fitting.result import Fit, optimum
from jaxpop.fitting.uncertainty.profile import require_converged

__all__ = ["Posterior", "posterior"]

# The limits advised by Vehtari and others (2021).
_MOST_R_HAT, _LEAST_ESS_PER_CHAIN = 1.01, 100


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What `posterior` returns.

    Attributes:
        draws: the parameters in each draw, after the warm-up.
        parameters: by name, the `mean`, `sd`, `lower_95` and `upper_95` of the draws; their split
            `r_hat` and effective sample size `ess`; and `laplace_mean` and `laplace_sd`, which
            the curvature at the optimum gives.
        divergences: the draws at which the sampler lost its way.
    """

    draws: Float[np.ndarray, "chain draw parameter"]
    parameters: pd.DataFrame
    divergences: int

    @property
    def converged(self) -> bool:
        """No divergences, R-hat at most 1.01, and 100 effective draws for each chain."""
        mixed = (self.parameters["r_hat"] <= _MOST_R_HAT).all()
        enough = (self.parameters["ess"] >= _LEAST_ESS_PER_CHAIN * len(self.draws)).all()
        return bool(mixed and enough) and self.divergences == 0

    def to_frame(self) -> pd.DataFrame:
        """A row for each draw: `chain`, `draw`, and a column for each parameter."""
        chain, draw = (index.ravel() for index in np.indices(self.draws.shape[:2]))
        values = dict(zip(self.parameters.index, self.draws.reshape(len(draw), -1).T, strict=True))
        return pd.DataFrame({"chain": chain, "draw": draw} | values)

    def to_xarray(self) -> Any:
        """An xarray `Dataset` by `chain` and `draw`, which ArviZ's functions take as it is."""
        each = zip(self.parameters.index, np.moveaxis(self.draws, -1, 0), strict=True)
        chains, draws = map(range, self.draws.shape[:2])
        return dataset({name: ("chain draw", x) for name, x in each}, chain=chains, draw=draws)

    def _diagnosis(self) -> str:
        return (
            f"R-hat up to {self.parameters['r_hat'].max():.3f}, effective sample size from "
            f"{self.parameters['ess'].min():.0f}, {self.divergences} divergences"
        )

    def __repr__(self) -> str:
        status = "converged" if self.converged else "DID NOT CONVERGE"
        chains, draws, _ = self.draws.shape
        return f"<Posterior: {status}, {chains} × {draws:,} draws, {self._diagnosis()}>"


def posterior(
    fit: Fit, *, draws: int = 1000, warmup: int = 500, chains: int = 4, seed: int = 0
) -> Posterior:
    """Sample the density whose mode `fit` found. It needs blackjax, the `posterior` extra.

    The priors are the laws' penalties, and otherwise flat: in the logarithm, for a positive
    parameter. Dispersions and smoothness stay as fitted. Like the Laplace approximation, it
    takes the errors of the counts as independent, which `Fit.parameters` does not.

    Chains that have not converged are still returned, with a `ConvergenceWarning`.

    Args:
        fit: what `fit` returned.
        draws: the draws that each chain keeps.
        warmup: the steps before them, in which each chain tunes itself.
        chains: how many chains. They start twice as widely spread as the Laplace approximation.
        seed: the same seed gives the same draws.
    """
    _blackjax()
    require_converged(fit, "posterior")
    counts = {"draws": (draws, 8), "warmup": (warmup, 20), "chains": (chains, 1), "seed": (seed, 0)}
    for name, (count, least) in counts.items():
        if not (isinstance(count, Integral) and least <= count < 2**32):
            raise InputError(f"{name} is a whole number, {least} or more; got {count!r}.")
    if fit.inseparable:
        raise InputError(
            f"There is no posterior while the data leave {', '.join(fit.inseparable[0])} "
            "undetermined. Freeze one, or give it a penalty."
        )
    if fit.parameters.empty:
        raise InputError("This fit has no free parameters to sample.")

    problem, spread = optimum(fit).problem, np.sqrt(np.diag(optimum(fit).covariance))
    root = spread[:, None] * np.linalg.cholesky(optimum(fit).covariance / np.outer(spread, spread))
    keys = jax.random.split(jax.random.key(seed), chains)
    runs = [
        _chain(problem, optimum(fit).variances, root, key, int(warmup), int(draws)) for key in keys
    ]
    vectors, divergent = map(np.stack, zip(*runs, strict=True))
    r_hat, ess = _diagnose(vectors)

    positive = problem.transform.is_positive
    vectors[..., positive] = np.exp(vectors[..., positive])
    lower, upper = np.quantile(vectors, [0.025, 0.975], axis=(0, 1))
    columns = {
        "mean": vectors.mean(axis=(0, 1)),
        "sd": vectors.std(axis=(0, 1), ddof=1),
        "lower_95": lower,
        "upper_95": upper,
        "r_hat": np.asarray(r_hat),
        "ess": np.asarray(ess),
        "laplace_mean": fit.parameters["estimate"].to_numpy(),
        "laplace_sd": spread * np.where(positive, fit.parameters["estimate"].to_numpy(), 1),
    }
    table = pd.DataFrame(columns, index=fit.parameters.index)
    sampled = Posterior(vectors, table, int(divergent.sum()))
    if not sampled.converged:
        message = f"The chains have not converged: {sampled._diagnosis()}. Try more draws."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return sampled


def _blackjax() -> Any:
    try:
        import blackjax
    except ImportError as error:
        raise ImportError(
            "jaxpop.posterior needs blackjax. Install it with: pip install blackjax"
        ) from error
    return blackjax


@eqx.filter_jit
def _chain(
    problem: Problem,
    variances: Variances,
    root: np.ndarray,
    key: PRNGKeyArray,
    warmup: int,
    draws: int,
) -> tuple[Float[Array, "draw parameter"], Array]:
    """One chain, in coordinates that make the Laplace approximation a standard normal."""
    blackjax, mode = _blackjax(), problem.transform.pack(problem.parameters)

    def log_density(position: Array) -> Array:
        value = problem.objective(mode + root @ position, variances)
        return jnp.where(jnp.isnan(value), -jnp.inf, -value)

    for_start, for_warmup, for_draws = jax.random.split(key, 3)
    first = 2 * jax.random.normal(for_start, mode.shape)
    adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
    (state, tuning), _ = adaptation.run(for_warmup, first, warmup)
    sampler = blackjax.nuts(log_density, **tuning)

    def step(state: Any, key: PRNGKeyArray) -> tuple[Any, tuple[Array, Array]]:
        state, info = sampler.step(key, state)
        return state, (mode + root @ state.position, info.is_divergent)

    return jax.lax.scan(step, state, jax.random.split(for_draws, draws))[1]


@jax.jit
def _diagnose(draws: Float[Array, "chain draw parameter"]) -> tuple[Array, Array]:
    """R-hat and the effective sample size, with each chain cut in two to expose a drift."""
    half, diagnostics = draws.shape[1] // 2, _blackjax().diagnostics
    halves = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    return diagnostics.potential_scale_reduction(halves), diagnostics.effective_sample_size(halves)
