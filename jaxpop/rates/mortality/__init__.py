"""Mortality laws. Each gives the death hazard, per person per year."""

from jaxpop.rates.law import Constant
from jaxpop.rates.mortality.classic import Gompertz, HeligmanPollard, Kannisto, Makeham, Siler
from jaxpop.rates.mortality.curves import Mico, Polynomial
from jaxpop.rates.mortality.finite import FiniteAge
from jaxpop.rates.mortality.lee_carter import LeeCarter, LiLee
from jaxpop.rates.mortality.spline import Spline

__all__ = [
    "Constant",
    "FiniteAge",
    "Gompertz",
    "HeligmanPollard",
    "Kannisto",
    "LeeCarter",
    "LiLee",
    "Makeham",
    "Mico",
    "Polynomial",
    "Siler",
    "Spline",
]
