"""The model that `fit` uses when it is given none."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxpop.data.dataset import Data
from jaxpop.fitting.default.age_pattern import adapted, intercensal
from jaxpop.fitting.default.yearly_terms import gross_flow, in_years_of
from jaxpop.fitting.external.estimates import REACH, RateEstimates, within_reach
from jaxpop.fitting.objective.penalties import describe_priors
from jaxpop.observation.periods import straddles
from jaxpop.observation.rows import Rows, is_sparse, sexes_in, span_of, within
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.fertility import Beta
from jaxpop.rates.law import BySex, Constant
from jaxpop.rates.migration.surface import Surface
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.spline import Spline

# Net migration is measured in percent of a cohort a year, so one prior suits a town and a nation.
NET_RATE = 0.01
# Deaths in this many age groups show the shape of mortality, and need no learned prior.
_ENOUGH_GROUPS = 10
_MOVES = ("immigration", "emigration", "net_migration")


def default_model(data: Data) -> Model:
    """A model of a human population that needs no tuning, shaped for `data` and not yet fitted.

    Each sex has spline mortality with a trend, and a surface of net migration rates whose prior
    widens at the ages where this place's cohorts change. Fertility is a beta schedule with a yearly
    level. Immigration and emigration get surfaces of their own where they are counted, and the net
    surface then holds the moves that those counts leave out. Between censuses, net migration has
    one age profile for each period.
    """
    start, end = span_of(data)
    tables = {name: Rows.of(table) for name, table in data.tables().items()}
    sexes, sparse = sexes_in(tables["population"]), is_sparse(tables["population"])

    def each_sex(law: Any) -> Any:
        return BySex(law, law) if len(sexes) == 2 else law

    firm = age_groups(data, "deaths") < _ENOUGH_GROUPS
    mortality = in_years_of("mortality", data, partial(Spline.over, firm=firm))
    if sparse and "deaths" not in tables:
        mortality = replace(mortality, shocks=np.zeros(0))
    rates: dict[str, Any] = {"mortality": each_sex(mortality)}
    if sexes != ("male",):
        detailed = age_groups(data, "births") > 1 or data.fertility is not None
        over = partial(Beta.over, detailed=detailed)
        rates["fertility"] = in_years_of("fertility", data, over, _fertile_years(data))
    elif data.births is not None:
        rates["births"] = BirthSeries.from_frame(data.births)
    else:
        rates["births"] = CrudeRate(Constant())
    for flow in ("immigration", "emigration"):
        if groups := age_groups(data, flow):
            rates[flow] = each_sex(gross_flow(flow, data, groups))
    if sparse and not any(age_groups(data, flow) for flow in _MOVES):
        net = intercensal(tables, sexes)
    else:
        surface = replace(Surface.over(start, end), scale=NET_RATE)
        # Without these terms, infant mortality would take up the errors in counts of the youngest.
        if firm:
            surface = replace(surface, infants=np.zeros(len(surface.yearly)))
        if "births" in tables and (firm or straddles(tables["births"], tables["population"])):
            surface = replace(surface, newborns=np.zeros(len(surface.yearly)))
        net = adapted(surface, tables, sexes, knows_mortality=not firm)
    rates["migration_rate"] = BySex(*net) if len(sexes) == 2 else net[0]
    return Model(**rates)


def _fertile_years(data: Data) -> tuple[float, float]:
    """The years of the counts, and those of any estimates of fertility near them."""
    start, end = first, last = span_of(data)
    for table in (data.fertility, data.total_fertility):
        if table is not None and len(near := table.loc[within_reach(table, start, end)]):
            first, last = min(first, near["year"].min()), max(last, near["year_end"].max())
    return max(first, start - 2 * REACH), min(last, end + 2 * REACH)


def age_groups(data: Data, flow: str) -> int:
    """In how many age groups `flow` is counted between the first and last population."""
    table, (start, end) = getattr(data, flow), span_of(data)
    if table is None:
        return 0
    return len(np.unique(within(Rows.of(table), start, end).age))


def notes_on_priors(parameters: Any, tables: dict[str, Rows]) -> list[str]:
    """What the fit takes from its priors, because the data do not say."""
    notes, fertility = [], parameters.fertility
    known = {*tables, *(x.kind for x in parameters.external if isinstance(x, RateEstimates))}
    of_deaths = {"deaths", "mortality", "life_expectancy"}
    if describe_priors(parameters.mortality) and not known & of_deaths:
        notes.append(
            "There are no deaths to fit, so mortality rests on how cohorts shrink, and on a prior "
            "from other populations' life tables. Its split from net migration is uncertain."
        )
    if isinstance(fertility, Beta) and fertility.prior and "fertility" not in known:
        if not known & {"births", "total_fertility"}:
            notes.append("There are no births to fit, so fertility is inferred from the children.")
        if "births" not in tables or not tables["births"].age.any():
            notes.append("Without births by mother's age, the shape of fertility rests on a prior.")
    return notes
