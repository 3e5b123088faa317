"""Whether a forecast goes beyond what docs/accuracy.md has checked."""

import numpy as np

from jaxpop._numerics import SLIGHT
from jaxpop.processes.history import FIRST_YEAR, RECENT_YEARS, History

# The most years ahead, for a nation and for the places within one; and the smallest nation.
_NATIONS, _PLACES, _SMALLEST_NATION = 50, 30, 50_000
# The smallest place, and the first date, that were scored.
_FEWEST, _EARLIEST = 200, 1960
# Few of the forecasts that were scored began beyond these.
_CHILDREN, _LIFE, _MIGRATION = (0.9, 8.0), (35, 88), 0.04


def beyond_checks(history: History, people: np.ndarray, years: int) -> list[str]:
    """`people` are the totals of the places, or of the one population, at the start."""
    is_nation = len(people) == 1 and (people[0] >= _SMALLEST_NATION or not history.is_count)
    most, kind = (_NATIONS, "nations") if is_nation else (_PLACES, "places within a country")
    notes = [
        f"Forecasts of {kind} were checked against history up to {most} years ahead. After "
        f"{history.date + most:.0f}, this one and its intervals rest on the model alone."
    ] * (years > most)
    recent = (history.net + history.residual)[-RECENT_YEARS:], None, history.people[-RECENT_YEARS:]
    net, children = np.average(*recent), np.exp(history.fertility.fitted[-1])

    def is_beyond(value: float, limits: tuple[float, float]) -> bool:
        return not limits[0] < value < limits[1]

    unusual = {
        f"fewer than {_FEWEST} people": history.is_count and people.sum() < _FEWEST,
        f"counts from before {_EARLIEST}": FIRST_YEAR <= history.date < _EARLIEST,
        f"net migration of {net:+.0%} a year": abs(net) > _MIGRATION,
        f"a total fertility of {children:.1f}": children > SLIGHT
        and is_beyond(children, _CHILDREN),
        f"a life expectancy of {history.life_expectancy:.0f}": is_beyond(
            history.life_expectancy, _LIFE
        ),
    }
    if found := [name for name, is_so in unusual.items() if is_so]:
        notes.append(
            f"Few or none of the forecasts that were checked against history had "
            f"{' or '.join(found)}, so this one may be further off than its intervals say."
        )
    return notes
