"""Where a fit stands, and what every way of running its rounds has in common."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jaxpop.fitting.objective.problem import Matrix, Variances, Vector
from jaxpop.rates.basis import backend

STATUSES = ("converged", "out_of_steps", "stalled", "not_finite")
CONVERGED, OUT_OF_STEPS, STALLED, NOT_FINITE = range(4)

SMOOTHING_ROUNDS = 10
"""The rounds after which a penalised fit holds its variances."""
CORRECTIONS = 3
NEAR = 0.05
"""The squared distance to the minimum, in standard errors, at which a penalised fit may stop.

Along directions that only priors hold, the last steps crawl and change nothing that matters.
"""
CLOSE = 0.01
"""The same for a method that cannot close in: a tenth of a standard error."""


class State(NamedTuple):
    """Where a fit stands. Once it has stopped, every field describes `vector`."""

    vector: Vector
    variances: Variances
    status: Array
    """An index into `STATUSES`. A fit that is still going is `OUT_OF_STEPS`."""
    steps: Array
    damping: Array
    objective: Array
    log_likelihood: Array
    precision: Matrix
    effective_parameters: Float[Array, ""]
    predicted: tuple[Array, ...]
    residuals: tuple[Array, ...]
    jacobian: tuple[Array, ...]
    before: Any
    """Where the last round started, and each source's score there."""
    parts: Float[Array, "2 part"]
    """`Problem.parts` where the rounds began, and at `vector`."""
    smoothing: Float[Array, " prior"]
    """The standard deviation of each prior; the root mean square, if it differs between terms."""
    history: Float[Array, "step part"] | None = None
    """`Problem.parts` along the run of the first optimiser."""


def steadying(is_positive: Any) -> Any:
    """What adds to the diagonal of the precision for a step.

    A positive parameter that is heading for zero has ever less information in its logarithm.
    A little more makes its steps finite, and lets it converge once nothing is left to gain.
    """
    return 0.01 * is_positive


def status_of(objective: Any, distance: Any, near: Any, settled: Any, stuck: Any) -> Any:
    """The one rule for when a fit stops, in NumPy or JAX. `OUT_OF_STEPS` means that it goes on.

    Args:
        distance: the squared distance to the minimum, in standard errors (Newton's decrement).
        near: the largest distance at which it has arrived.
        settled: whether the variances have stopped changing.
        stuck: whether no step goes downhill.
    """
    xp = backend(distance)
    # At a kink, as where a cohort runs out of emigrants, nothing gets closer than `CLOSE`.
    arrived = (distance <= near) | (stuck & (distance < CLOSE))
    causes = [~xp.isfinite(objective + distance), settled & arrived, settled & stuck]
    return xp.select([*map(xp.asarray, causes)], [NOT_FINITE, CONVERGED, STALLED], OUT_OF_STEPS)
