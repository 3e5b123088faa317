"""Migration laws. As `migration` or `immigration` they give people per year of age per year."""

from jaxpop.rates.migration.composite import Mico, Net
from jaxpop.rates.migration.counts import Counts
from jaxpop.rates.migration.intercensal import Intercensal
from jaxpop.rates.migration.schedules import Gaussian, RogersCastro, Scaled, Uniform
from jaxpop.rates.migration.surface import Surface

__all__ = [
    "Counts",
    "Gaussian",
    "Intercensal",
    "Mico",
    "Net",
    "RogersCastro",
    "Scaled",
    "Surface",
    "Uniform",
]
