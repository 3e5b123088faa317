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
    Print `ForecastSettings()` for the defaults, which `fits/priors/forecast.py` learns.
    docs/forecasting.md has the equations. Rates are per person per year, and times are in years.
    `health` is life expectancy less 70, in decades, and `era` is the date less 2000, in quarter
    centuries. An `_effect` is from −1 to 1.

    Attributes:
        young_decline: the usual yearly fall in death rates at birth.
        adult_decline: the same at 30.
        elderly_decline: the same at 75.
        oldest_decline: the same at 100.
        young_pace_effect: how the log of that fall grows with `health`, at birth.
        old_pace_effect: the same from age 60.
        male_pace_effect: what adds to its log for men.
        pace_era_effect: how its log grows with `era`.
        pace_damping: what is left of the effects of `health` a year on.
        own_decline_share: the share of an age's gap to the usual fall that goes on in the first
            year.
        mortality_damping: what is left of that gap a year on; and of the rise in the age of
            mothers.
        fertility_step: the yearly change in log fertility that is assumed in filtering out noise.
        slope_discount: the weight of a year's change in fertility, over that of the next year's.
        slope_share: the share of the recent slope that goes on in the first year.
        unseen_slope_effect: the same where the counts are years apart.
        fertility_damping: what is left of that slope a year on.
        rebound_effect: the share of the mean slope of ten years that adds in the first year.
        transition_size: the children per woman that are halfway between low and high fertility.
        transition_share: for high fertility, the share of its gap to the usual slope that goes on.
        transition_damping: what is left of that, and of the rebound, a year on.
        own_pace_effect: how both grow with `health`: where people live long, a stall is no
            accident.
        fertility_floor: the children per woman below which fertility is drawn up.
        fertility_band: how far above the floor it starts to be drawn down.
        pull_up: the share of the gap to the floor, in logs, that closes in a year.
        most_rise: the most that the pull adds in a year, as a share.
        most_fall: the most that it takes in a year, in children, at a `health` of 0.
        fall_span: the children above the band at which the fall is 63% of that.
        fall_health_effect: how the log of the fall grows with `health`.
        fall_era_effect: how it grows with `era`.
        onset_size: the children per woman at which the fall is halved, since it has barely begun.
        local_pull: a factor on the pull in a town.
        open_size: the net migration of young adults at which the pull is halved.
        level_scale: the prior standard deviation of mean migration as a whole.
        profile_scale: that of its smooth pattern by age.
        profile_span: the years of age over which that pattern is correlated.
        youth_scale: that of its peaks at the ages of leaving home.
        sex_correlation: the prior correlation of the two sexes' patterns.
        widening: the share of a mean's excess over its noise that joins the prior variance.
        noise_weight: a factor on the sampling variance of the mean.
        census_noise: what adds to its standard deviation where the counts are years apart.
        local_size: the population that is halfway between a town and a nation.
        level_reversion: the share of a nation's mean level of migration that does not last, if
            unsteady.
        local_level_reversion: the same for a town.
        pattern_reversion: the same share of the whole pattern.
        local_pattern_reversion: a town's `pattern_reversion`.
        unseen_level_share: how unsteady the level is taken to be where the counts are years apart.
        unseen_pattern_share: the same for the pattern.
        local_unseen_pattern_share: a town's `unseen_pattern_share`.
        usual_level_effect: the level, in percent, to which a nation's unsteady migration tends.
        level_health_effect: how that grows with `health`.
        level_era_effect: how it grows with `era`.
        lasting_damping: what is left of a nation's unsteady pattern a year on.
        swing_persistence: the share of the last year's departure that goes on in the first year.
        local_swing_persistence: a town's `swing_persistence`.
        detail_persistence: the same for single-age detail, over its correlation from year to year.
        local_detail_persistence: a town's `detail_persistence`.
        earlier_swing_effect: the share of the departure of the year before that adds to it.
        cohort_persistence: the same for detail that moves with its cohort, over its correlation.
        cohort_damping: what is left of that a year on.
        migration_damping: what is left of a departure a year on.
        local_migration_damping: a town's `migration_damping`.
        chance_weight: how strongly chance in small cohorts discounts the last departure.
        local_chance_weight: a town's `chance_weight`.
        inflow_share: the share of an age's net gain that comes as a fixed number of people.
        local_inflow_share: a town's `inflow_share`.
        pattern_turnover: people who leave and are replaced, for each net migrant near an age.
        local_pattern_turnover: a town's `pattern_turnover`.
        turnover: in a village, the further rate at which the most mobile are replaced.
        turnover_size: the population at which that rate is halved.
        fertility_memory: the autoregressive coefficient of random departures in fertility.
        fertility_step_memory: that of their yearly steps.
        fertility_noise: the least standard deviation of those steps, in logs.
        fertility_noise_share: the share of the past yearly change that adds to it.
        usual_fertility_change: the yearly change where the counts are too few to show it.
        transition_noise_effect: what adds to the log of their size where fertility is high.
        fertility_trend_share: the error of the central change in fertility, as a share of it.
        fertility_migration_effect: the correlation of their steps. Good years bring both.
        mortality_memory: the autoregressive coefficient of random departures in mortality.
        mortality_noise: the least standard deviation of their steps, in logs.
        mortality_noise_share: the share of the past yearly change that adds to it.
        usual_mortality_change: the yearly change where the counts are too few to show it.
        mortality_age_noise: the steps in the pattern by age, over those in the level.
        mortality_trend_noise: the standard deviation of a lasting error in the yearly decline.
        youth_noise_effect: what adds to the log of all these sizes at birth, and fades by 80.
        health_noise_effect: how their log grows with `health`.
        level_memory: the autoregressive coefficient of departures in the level of migration.
        level_noise: the least standard deviation of their steps, for five million people.
        unseen_level_noise: what adds to it where the counts are years apart.
        size_noise_effect: how the log of the floors grows with the log of the population.
        level_swing_share: the share of the past swings of the level that adds to it.
        level_gap_share: that of the last year's gap to the mean.
        level_change_share: that of the mean yearly change.
        level_mean_share: that of the mean level.
        profile_memory: the autoregressive coefficient of departures in the pattern of migration.
        profile_noise: the least standard deviation of their steps.
        unseen_profile_noise: what adds to it where the counts are years apart.
        profile_swing_share: the share of the past swings of the pattern that adds to it.
        profile_mean_share: that of the mean pattern.
        profile_mean_size: the rate beyond which a mean pattern adds no more: it is built in.
        profile_sex_correlation: of the two sexes' steps in the pattern.
        unseen_detail_noise: the standard deviation of a cohort's own gain, where counts are years
            apart.
        least_turnover: the least variance of a mobile cohort's chance gain, per person in it.
        flow_damping: what is left a year on of a counted flow's gap to its mean. Not learned.
        decline_spread: for yearly counts without deaths, the prior standard deviation of the pace
            of decline, as a multiple of the usual pace. Not learned.
        still_step: the yearly change in log fertility at which the pull is halved. Fertility that
            has not moved shows that nothing draws it. Without deaths, old cohorts' losses weaken
            the usual decline of mortality in the same way. Not learned.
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
    pooled_widening: float = _LEARNED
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
