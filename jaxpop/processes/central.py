"""What the default forecast reads of a population's history, as arrays of a fixed shape."""

from typing import NamedTuple

from jaxtyping import Array, Float

from jaxpop.processes.fertility import PastFertility, filtered_levels, future_fertility
from jaxpop.processes.history import RECENT_YEARS, Covariates, History
from jaxpop.processes.migration import FutureMigration, PastMigration, future_migration
from jaxpop.processes.settings import ForecastSettings
from jaxpop.solvers.grid import Grid


class Past(NamedTuple):
    migration: PastMigration
    fertility: PastFertility
    covariates: Covariates

    @classmethod
    def of(cls, history: History) -> "Past":
        fertility = PastFertility.of(
            history.fertility,
            history.uncounted,
            history.later_fertility,
            history.exceptional_fertility,
        )
        return cls(PastMigration.of(history, RECENT_YEARS), fertility, history.covariates)


class CentralRates(NamedTuple):
    """Future migration; and the log of total fertility in future years, and in the last one."""

    net: FutureMigration
    fertility: Float[Array, " year"]
    last_fertility: Float[Array, ""]


def central_rates(
    past: Past, grid: Grid, years: int, settings: ForecastSettings, with_inflow: bool = True
) -> CentralRates:
    net = future_migration(past.migration, past.covariates, grid, years, settings, with_inflow)
    pull = (1 + net.local * (settings.local_pull - 1)) / (
        1 + (net.openness / settings.open_size) ** 4
    )
    levels = future_fertility(past.fertility, past.covariates, pull, years, settings)
    return CentralRates(net, levels, filtered_levels(past.fertility, settings)[-1])
