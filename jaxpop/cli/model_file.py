"""The TOML file of `jaxpop fit --model`: which laws to use, and how to fit them."""

import tomllib
from collections.abc import Iterable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from jaxpop.data import Data
from jaxpop.errors import InputError
from jaxpop.fitting.default.model import NET_RATE, age_groups, default_model
from jaxpop.fitting.default.yearly_terms import gross_flow, in_years_of
from jaxpop.observation.rows import Rows, sexes_in, span_of
from jaxpop.rates import fertility, migration, mortality
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.law import BySex, Constant
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.lee_carter import OPEN_AGE

_MORTALITY = {
    "constant": Constant,
    "gompertz": mortality.Gompertz,
    "makeham": mortality.Makeham,
    "siler": mortality.Siler,
    "kannisto": mortality.Kannisto,
    "heligman-pollard": mortality.HeligmanPollard,
    "spline": mortality.Spline,
    "lee-carter": mortality.LeeCarter,
}
_MIGRATION = {
    "constant": Constant,
    "gaussian": migration.Gaussian,
    "rogers-castro": migration.RogersCastro,
    "surface": migration.Surface,
}
_FLOWS = ("migration", "migration_rate", "immigration", "emigration")
_LAWS: dict[str, dict[str, Any]] = {
    "mortality": _MORTALITY,
    "fertility": {"beta": fertility.Beta},
    "births": {"series": BirthSeries, "crude": Constant},
    **dict.fromkeys(_FLOWS, _MIGRATION),
}
_OPTIONS = {"likelihood": str, "optimizer": str, "start": str, "step": float, "max_steps": int}
_OPTIONS |= {"optimizer_steps": int}


def model_for(data: Data, path: Path | None, census: bool = False) -> tuple[Model, dict[str, Any]]:
    """The default model or that of `--model`, and the keyword arguments for `fit`."""
    laws, options = (default_model(data), {}) if path is None else read_model(path, data)
    return laws, options | {"census": census}


def recipe_for(
    places: Iterable[Data | InputError], path: Path | None, census: bool
) -> dict[str, Any]:
    """The same as arguments of `fit_jointly` and the backtests, which make a model of each data."""
    first = next((data for data in places if isinstance(data, Data)), None)
    options = {} if path is None or first is None else read_model(path, first)[1]
    return options | {"model": lambda data: model_for(data, path)[0], "census": census}


def read_model(path: Path, data: Data) -> tuple[Model, dict[str, Any]]:
    """The model, and the keyword arguments for `fit`. A rate that is left out keeps its default."""
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
        return _build(document, data)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: a TOML file must be saved as UTF-8.") from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _build(document: dict[str, Any], data: Data) -> tuple[Model, dict[str, Any]]:
    _require_known(document, [*_LAWS, *_OPTIONS], "at the top")
    options = {
        name: _typed(name, document[name], kind)
        for name, kind in _OPTIONS.items()
        if name in document
    }
    rates: dict[str, Any] = {}
    # Naming one way to be born or to migrate replaces the default's way.
    for alternatives in (("fertility", "births"), _FLOWS):
        if set(alternatives) & set(document):
            rates |= dict.fromkeys(alternatives)
    options["freeze"] = []
    for name in _LAWS.keys() & document.keys():
        section = dict(_typed(f"[{name}]", document[name], dict))
        frozen = _typed(f"freeze in [{name}]", section.pop("freeze", []), list)
        rates[name] = _rate(name, section, data)
        inside = ".*" if type(rates[name]) in (BySex, CrudeRate) else ""
        options["freeze"] += [f"{name}{inside}.{parameter}" for parameter in frozen]
    options["freeze"].sort()
    return replace(default_model(data), **rates), options


def _rate(name: str, section: dict[str, Any], data: Data) -> Any:
    choices = _LAWS[name]
    kind = str(section.pop("law", "")).lower().replace("_", "-").replace(" ", "-")
    if kind == "none":
        return None
    if kind not in choices:
        raise InputError(f'law in [{name}] is one of {", ".join(choices)} or none; got "{kind}".')
    if kind == "series":
        if data.births is None:
            raise InputError('law = "series" in [births] needs --births.')
        _require_known(section, [], f"in [{name}]")
        return BirthSeries.from_frame(data.births)
    if kind == "lee-carter":
        return _lee_carter(section, data)

    smooth = kind in ("spline", "surface")
    by_sex = _typed(f"by_sex in [{name}]", section.pop("by_sex", smooth), bool)
    parameters = [
        field.name
        for field in fields(choices[kind])
        if not (smooth or field.metadata.get("static") or field.name == "detail")
    ]
    _require_known(section, ["law", "by_sex", "freeze", *parameters], f"in [{name}]")
    values = {key: _typed(f"{key} in [{name}]", value, float) for key, value in section.items()}
    start, end = span_of(data)
    if kind == "surface" and name in ("immigration", "emigration"):
        law = gross_flow(name, data)
    elif kind == "surface":
        law = migration.Surface.over(start, end)
        law = replace(law, scale=NET_RATE) if name == "migration_rate" else law
    elif kind == "spline":
        firm = not age_groups(data, "deaths")
        law = in_years_of(name, data, partial(mortality.Spline.over, firm=firm))
    elif kind == "beta" and not values:
        detailed = age_groups(data, "births") > 1
        law = in_years_of(name, data, partial(fertility.Beta.over, detailed=detailed))
    else:
        law = choices[kind](**({"origin": start} if "decay" in values else {}) | values)
    if name == "births":
        return CrudeRate(law)
    return BySex(law, law) if by_sex and name != "fertility" and _has_two_sexes(data) else law


def _lee_carter(section: dict[str, Any], data: Data) -> Any:
    usual = {"by_sex": True, "common_trend": False, "cohort": False, "smooth": True}
    _require_known(section, ["law", "freeze", *usual], "in [mortality]")
    by_sex, common_trend, cohort, smooth = (
        _typed(f"{key} in [mortality]", section.get(key, value), bool)
        for key, value in usual.items()
    )
    two = by_sex and _has_two_sexes(data)
    if common_trend and not two:
        why = "the population is not of two sexes" if by_sex else "by_sex is false"
        raise InputError(f"common_trend in [mortality] joins females and males, but {why}.")
    kind = mortality.LiLee if common_trend else mortality.LeeCarter
    oldest = OPEN_AGE if data.deaths is None else max(OPEN_AGE, int(Rows.of(data.deaths).age.max()))
    over = partial(kind.over, age=range(oldest + 1), cohort=cohort, smooth=smooth)
    law = in_years_of("mortality", data, over)
    return BySex(law, law) if two and not common_trend else law


def _has_two_sexes(data: Data) -> bool:
    return len(sexes_in(Rows.of(data.population))) == 2


def _require_known(table: dict[str, Any], known: list[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f'"{key}" is not known {where}. Known: {", ".join(known) or "law"}.')


def _typed(name: str, value: Any, kind: type) -> Any:
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    words = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}
    raise InputError(f"{name} must be {words.get(kind, f'a {kind.__name__}')}; got {value!r}.")
