"""Solutions by formula and quadrature, with no grid. They are also oracles for `solve`."""

from jaxpop.rates.interpolation import CubicSpline
from jaxpop.solvers.analytic.pointwise import density
from jaxpop.solvers.analytic.unstructured import total, yearly_totals

__all__ = ["CubicSpline", "density", "total", "yearly_totals"]
