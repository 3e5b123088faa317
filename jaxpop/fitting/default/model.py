"""The model that `fit` uses when it is given none."""

from dataclasses import replace
from typing import Any

from jaxpop.data.dataset import Data
from jaxpop.fitting.default.age_pattern import adapted
from jaxpop.fitting.objective.penalties import describe_priors
from jaxpop.observation.rows import Rows, sexes_in, span_of
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.fertility import Beta
from jaxpop.rates.law import BySex, Constant
from jaxpop.rates.migration.surface import Surface
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.spline import Spline

# Net migration is measured in percent of a cohort a year, so one prior suits a town and a nation.
NET_RATE = 0.01


def default_model(data: Data) -> Model:
    """A model of a human population that needs no tuning, shaped for `data` and not yet fitted.

    Each sex has spline mortality with a trend, and a surface of net migration rates whose prior
    widens at the ages where this place's cohorts change. Fertility is a beta schedule with a yearly
    level. Immigration and emigration get surfaces of their own where they are counted, and the net
    surface then holds the moves that those counts leave out.
    """
    start, end = span_of(data)
    sexes = sexes_in(Rows.of(data.population))

    def each_sex(law: Any) -> Any:
        return BySex(law, law) if len(sexes) == 2 else law

    mortality = Spline.over(start, end, firm=not age_groups(data, "deaths"))
    rates: dict[str, Any] = {"mortality": each_sex(mortality)}
    if sexes != ("male",):
        rates["fertility"] = Beta.over(start, end, detailed=age_groups(data, "births") > 1)
    elif data.births is not None:
        rates["births"] = BirthSeries.from_frame(data.births)
    else:
        rates["births"] = CrudeRate(Constant())
    for flow in ("immigration", "emigration"):
        if groups := age_groups(data, flow):
            rates[flow] = each_sex(Surface.over(start, end, log=True, groups=groups))
    tables = {name: Rows.of(table) for name, table in data.tables().items()}
    net = adapted(replace(Surface.over(start, end), scale=NET_RATE), tables, sexes)
    rates["migration_rate"] = BySex(*net) if len(sexes) == 2 else net[0]
    return Model(**rates)


def age_groups(data: Data, flow: str) -> int:
    """In how many age groups `flow` is counted between the first and last population."""
    table, (start, end) = getattr(data, flow), span_of(data)
    if table is None:
        return 0
    return int(table["age"][(table["year"] >= start) & (table["year_end"] <= end)].nunique())


def notes_on_priors(model: Model, tables: dict[str, Rows]) -> list[str]:
    """What the fit takes from its priors, because the data do not say."""
    notes = []
    if describe_priors(model.mortality) and "deaths" not in tables:
        notes.append(
            "There are no deaths to fit, so mortality rests on a prior: a typical human schedule, "
            "adjusted to how cohorts shrink. Its split from net migration is uncertain."
        )
    if isinstance(model.fertility, Beta) and model.fertility.prior:
        if "births" not in tables:
            notes.append("There are no births to fit, so fertility is inferred from the children.")
        if "births" not in tables or not tables["births"].age.any():
            notes.append("Without births by mother's age, the shape of fertility rests on a prior.")
    return notes
