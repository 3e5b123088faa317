"""Every setting of the default forecast, in one record."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import jax

from jaxpop.errors import InputError
from jaxpop.priors import learned

_SHARES = ("_damping", "_discount", "_memory", "_reversion", "_correlation", "_share")
_POSITIVE = ("_span", "_size", "_step", "fertility_floor", "noise_weight", "most_rise")


class _Learned:
    def __repr__(self) -> str:
        return "learned"


_LEARNED: Any = _Learned()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class ForecastSettings:
    """How `forecast` carries on the laws that end with the data, and how wide its intervals are.

    Override any of them, as in `forecast(fit, 2050, settings=ForecastSettings(pull_up=0))`.
    Print `ForecastSettings()` for the defaults, which the scripts in `fits/priors` learn. Each
    stands in an equation of docs/forecasting.md, or for joint fits of docs/places.md.
    """

    young_decline: float = _LEARNED
    adult_decline: float = _LEARNED
    elderly_decline: float = _LEARNED
    oldest_decline: float = _LEARNED
    young_pace_effect: float = _LEARNED
    old_pace_effect: float = _LEARNED
    male_pace_effect: float = _LEARNED
    pace_era_effect: float = _LEARNED
    pace_damping: float = _LEARNED
    own_decline_share: float = _LEARNED
    mortality_damping: float = _LEARNED
    pace_reversion: float = _LEARNED

    fertility_step: float = _LEARNED
    slope_discount: float = _LEARNED
    slope_share: float = _LEARNED
    unseen_slope_effect: float = _LEARNED
    fertility_damping: float = _LEARNED
    rebound_effect: float = _LEARNED
    transition_size: float = _LEARNED
    transition_share: float = _LEARNED
    transition_damping: float = _LEARNED
    own_pace_effect: float = _LEARNED
    fertility_floor: float = _LEARNED
    fertility_band: float = _LEARNED
    own_level_share: float = _LEARNED
    own_level_size: float = _LEARNED
    own_level_span: float = _LEARNED
    own_level_health_effect: float = _LEARNED
    pull_up: float = _LEARNED
    most_rise: float = _LEARNED
    most_fall: float = _LEARNED
    fall_span: float = _LEARNED
    fall_health_effect: float = _LEARNED
    fall_era_effect: float = _LEARNED
    onset_size: float = _LEARNED
    local_pull: float = _LEARNED
    open_size: float = _LEARNED

    level_scale: float = _LEARNED
    profile_scale: float = _LEARNED
    profile_span: float = _LEARNED
    youth_scale: float = _LEARNED
    sex_correlation: float = _LEARNED
    widening: float = _LEARNED
    noise_weight: float = _LEARNED
    census_noise: float = _LEARNED
    local_size: float = _LEARNED
    level_reversion: float = _LEARNED
    local_level_reversion: float = _LEARNED
    pattern_reversion: float = _LEARNED
    local_pattern_reversion: float = _LEARNED
    unseen_level_share: float = _LEARNED
    unseen_pattern_share: float = _LEARNED
    local_unseen_pattern_share: float = _LEARNED
    usual_level_effect: float = _LEARNED
    level_health_effect: float = _LEARNED
    level_era_effect: float = _LEARNED
    lasting_damping: float = _LEARNED
    swing_persistence: float = _LEARNED
    local_swing_persistence: float = _LEARNED
    detail_persistence: float = _LEARNED
    local_detail_persistence: float = _LEARNED
    earlier_swing_effect: float = _LEARNED
    cohort_persistence: float = _LEARNED
    cohort_damping: float = _LEARNED
    migration_damping: float = _LEARNED
    local_migration_damping: float = _LEARNED
    chance_weight: float = _LEARNED
    local_chance_weight: float = _LEARNED
    inflow_share: float = _LEARNED
    local_inflow_share: float = _LEARNED
    pattern_turnover: float = _LEARNED
    local_pattern_turnover: float = _LEARNED
    turnover: float = _LEARNED
    turnover_size: float = _LEARNED

    fertility_memory: float = _LEARNED
    fertility_step_memory: float = _LEARNED
    fertility_noise: float = _LEARNED
    fertility_noise_share: float = _LEARNED
    usual_fertility_change: float = _LEARNED
    transition_noise_effect: float = _LEARNED
    fertility_trend_share: float = _LEARNED
    fertility_migration_effect: float = _LEARNED

    mortality_memory: float = _LEARNED
    mortality_noise: float = _LEARNED
    mortality_noise_share: float = _LEARNED
    usual_mortality_change: float = _LEARNED
    mortality_age_noise: float = _LEARNED
    mortality_trend_noise: float = _LEARNED
    mortality_trend_memory: float = _LEARNED
    youth_noise_effect: float = _LEARNED
    health_noise_effect: float = _LEARNED

    level_memory: float = _LEARNED
    level_noise: float = _LEARNED
    unseen_level_noise: float = _LEARNED
    size_noise_effect: float = _LEARNED
    level_swing_share: float = _LEARNED
    level_gap_share: float = _LEARNED
    level_change_share: float = _LEARNED
    level_mean_share: float = _LEARNED
    profile_memory: float = _LEARNED
    profile_noise: float = _LEARNED
    unseen_profile_noise: float = _LEARNED
    profile_swing_share: float = _LEARNED
    profile_mean_share: float = _LEARNED
    profile_mean_size: float = _LEARNED
    profile_sex_correlation: float = _LEARNED
    unseen_detail_noise: float = _LEARNED
    least_turnover: float = _LEARNED
    saturation: float = _LEARNED

    pooled_widening: float = _LEARNED
    pooled_swing_discount: float = _LEARNED
    pooled_fertility_step: float = _LEARNED
    inflow_growth_share: float = _LEARNED
    place_fertility_weight: float = _LEARNED
    place_level_weight: float = _LEARNED
    place_profile_weight: float = _LEARNED
    place_error_weight: float = _LEARNED

    # No population that the others are learned from has counted flows, or stands still.
    flow_damping: float = 0.8
    decline_spread: float = 0.5
    still_step: float = 0.003
    # The score of past forecasts is the same for any value from 0.94 to 1.
    volatility_damping: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is _LEARNED:
                object.__setattr__(self, name, learned.settings()[name])


def range_of(name: str) -> tuple[float, float]:
    """The least and the greatest value of a setting, which its name tells."""
    if name.endswith("_effect"):
        return -1.0, 1.0
    return 0.0, 1.0 if name.endswith(_SHARES) else math.inf


def checked(settings: ForecastSettings | None) -> ForecastSettings:
    """`settings`, or the defaults, once each is known to be a number in its range."""
    if settings is None:
        return ForecastSettings()
    if not isinstance(settings, ForecastSettings):
        raise InputError(f"settings is a ForecastSettings; got {type(settings).__name__}.")
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    for name, value in values.items():
        lowest, highest = range_of(name)
        if not (isinstance(value, Real) and lowest <= float(value) <= highest and value < math.inf):
            raise InputError(
                f"The setting {name} is from {lowest:g} to {highest:g}; got {value!r}."
            )
        if value == 0 and name.endswith(_POSITIVE):
            raise InputError(f"The setting {name} must be above zero.")
    return ForecastSettings(**{name: float(value) for name, value in values.items()})
