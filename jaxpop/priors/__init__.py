"""Priors for terms that vary with time. Each gives its log density and its own future."""

from jaxpop.priors.processes import Autoregression, DampedTrend, RandomWalk
from jaxpop.priors.series import TimeSeries

__all__ = ["Autoregression", "DampedTrend", "RandomWalk", "TimeSeries"]
