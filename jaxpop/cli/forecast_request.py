"""What `jaxpop forecast` was asked for, and the forecasts that this takes."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxpop.cli.progress import progress
from jaxpop.errors import InputError
from jaxpop.fitting.joint.result import JointFit
from jaxpop.forecasting.forecast import forecast
from jaxpop.forecasting.scenarios.scenario import Given, Scenario, changes_of, narrowed
from jaxpop.forecasting.targets.tables import Assumed, for_place, read_assumed


class Runs(NamedTuple):
    """Each is a `Forecast` or `PlaceForecasts`. `old` is what an earlier fit gives for `shown`."""

    main: Any
    scenarios: Mapping[str, Any]
    old: Any = None

    @property
    def shown(self) -> Any:
        """What the tables hold: a lone scenario's forecast, and otherwise the main one."""
        return next(iter(self.scenarios.values())) if len(self.scenarios) == 1 else self.main


class Plan(NamedTuple):
    scenario: Scenario | None
    assumed: Assumed


@dataclass(frozen=True)
class Request:
    """`plans` are by the name of their scenario, and under None the main one."""

    options: dict[str, int]
    plans: dict[str | None, Plan]

    @classmethod
    def of(
        cls, options: dict[str, int], given: Given, scenarios: Sequence[str], *places: Any
    ) -> "Request":
        """`places` are as for `read_assumed`."""
        main = read_assumed(given.tables, given.fixed, *places)
        plans: dict[str | None, Plan] = {None: Plan(None, main)}
        for source in scenarios:
            if (name := Path(source).stem) in plans:
                raise InputError(f'Two scenarios are called "{name}". Rename one file.')
            own = Given(dict(main), set()).under(scenario := Scenario.read(source))
            plans[name] = Plan(changes_of(scenario), read_assumed(own.tables, own.fixed, *places))
        return cls(options, plans)

    def for_place(self, place: str, places: Sequence[str]) -> "Request":
        """For one of several places that were fitted one by one."""
        plans = {
            name: Plan(narrowed(plan.scenario, place, places), for_place(plan.assumed, place))
            for name, plan in self.plans.items()
        }
        return replace(self, plans=plans)

    def run(self, fit: Any, derived: Mapping[str, Any], old: Any = None, tell: bool = True) -> Runs:
        found, counts = {}, self.options["draws"] * isinstance(fit, JointFit)
        for name, (scenario, assumed) in self.plans.items():
            title = "Forecasting" + f" {name}" * (name is not None)
            shown: AbstractContextManager = (
                progress(title, counts, "draws") if tell else nullcontext()
            )
            with shown as done:
                own = {
                    "scenario": scenario,
                    "assume": assumed,
                    "progress": done if counts else None,
                }
                found[name] = forecast(fit, **self.options, **own).derive(**derived)
        runs = Runs(found.pop(None), found)
        return runs if old is None else runs._replace(old=self._of_old(old))

    def _of_old(self, old: Any) -> Any:
        scenario, assumed = list(self.plans.values())[len(self.plans) == 2]
        places = {None, *getattr(old, "places", ())}
        kept = {
            n: {x: t for x, t in one.tables.items() if x in places} for n, one in assumed.items()
        }
        assumed = {
            n: replace(x, tables=kept[n]) for n, x in assumed.items() if kept[n] or not x.tables
        }
        try:
            return forecast(old, self.options["to"], draws=0, scenario=scenario, assume=assumed)
        except InputError as error:
            raise InputError(f"The fit of --since cannot be forecast alike. {error}") from None
