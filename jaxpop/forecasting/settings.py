"""Every setting of the default forecast, in one record."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import jax

from jaxpop.errors import InputError

_SHARES = ("_damping", "_discount", "_memory", "_reversion", "_correlation", "_share")
_POSITIVE = ("_span", "_size", "_step", "fertility_floor", "noise_weight")
_SIGNED = ("_decline", "fertility_migration_correlation")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class ForecastSettings:
    """How `forecast` carries on the laws that end with the data, and how wide its intervals are.

    Override any of them, as in `forecast(fit, 2050, settings=ForecastSettings(pull_up=0))`.
    docs/forecasting.md has the equations. Rates are per person per year, and times are in years.
    Those marked † are learned by `fits/priors/central_path.py`. The others were chosen by the
    errors and the likelihood of forecasts of the nine tuning nations in docs/accuracy.md.

    Attributes:
        young_decline: the usual yearly fall in death rates at birth.
        adult_decline: the same from age 30 to 75. It then shrinks to nothing at 100.
        mortality_damping: what is left, a year on, of the gap between an age's own trend and the
            usual one; and of the rise in the age of mothers.
        decline_spread: without deaths, the prior standard deviation of a population's pace of
            decline, as a multiple of the usual pace.
        fertility_step: † the yearly change in log fertility that is assumed in filtering out noise.
        slope_discount: the weight of a year's change in fertility, over that of the next year's.
        slope_share: the share of the recent slope that goes on in the first year.
        fertility_damping: what is left of that slope a year on.
        fertility_floor: the children per woman below which fertility is drawn up.
        fertility_ceiling: the children per woman above which it is drawn down.
        pull_up: the share of the gap to the floor, in logs, that closes in a year.
        pull_down: the same for the ceiling.
        most_rise: the most that the pull adds in a year, as a share.
        most_fall: the most that it takes in a year, in children.
        still_step: the yearly change in log fertility at which the pull is halved. Fertility that
            has not moved shows that nothing draws it.
        open_size: † the net migration of young adults at which the pull is halved. A campus or a
            suburb keeps a fertility of its own.
        level_scale: † the prior standard deviation of mean migration as a whole.
        profile_scale: † that of its smooth pattern by age.
        profile_span: † the years of age over which that pattern is correlated.
        youth_scale: † that of its peaks at the ages of leaving home.
        sex_correlation: † the prior correlation of the two sexes' patterns.
        widening: † the share of a mean's excess over its noise that joins the prior variance.
        noise_weight: † a factor on the sampling variance of the mean.
        pattern_reversion: the share of a nation's mean pattern that does not last, if unsteady.
        swing_persistence: the share of its last year's departure that goes on in the first year.
        detail_persistence: the same for single-age detail, over that detail's correlation from
            year to year.
        migration_damping: what is left of a departure a year on.
        local_size: † the population that is halfway between a town and a nation. The settings
            from here to `pattern_turnover` are a town's, and fade out in larger places.
        local_pattern_reversion: † a town's `pattern_reversion`.
        local_swing_persistence: † a town's `swing_persistence`.
        local_detail_persistence: † a town's `detail_persistence`.
        local_migration_damping: † a town's `migration_damping`.
        level_reversion: † the share of the mean level that does not last, if it was unsteady.
        chance_weight: † how strongly chance in small cohorts discounts the last departure.
        inflow_share: † the share of an age's net gain that comes as a fixed number of people.
        pattern_turnover: † people who leave and are replaced, for each net migrant near an age.
        turnover: † in a village, the further rate at which the most mobile are replaced.
        turnover_size: † the population at which that rate is halved.
        flow_damping: the same for counted immigration and emigration.
        fertility_memory: the autoregressive coefficient of random departures in fertility.
        fertility_step_memory: that of their yearly steps.
        fertility_noise: the least standard deviation of those steps, in logs.
        fertility_noise_share: the share of the past yearly change that adds to it.
        fertility_trend_share: the error of the central change in fertility, as a share of it.
        usual_fertility_change: the yearly change where the counts are too few to show it.
        fertility_migration_correlation: of their steps. Good years bring migrants and births.
        mortality_memory: the autoregressive coefficient of random departures in mortality.
        mortality_noise: the least standard deviation of their steps, in logs.
        mortality_noise_share: the share of the past yearly change that adds to it.
        mortality_age_noise: the steps in the pattern by age, over those in the level.
        mortality_trend_noise: the standard deviation of a lasting error in the yearly decline.
        usual_mortality_change: the yearly change where the counts are too few to show it.
        level_memory: the autoregressive coefficient of departures in the level of migration.
        level_noise: the least standard deviation of their steps.
        unseen_level_noise: what adds to it where the counts are years apart.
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
        least_turnover: the least variance of a mobile cohort's chance gain, per person in it.
    """

    young_decline: float = 0.025
    adult_decline: float = 0.02
    mortality_damping: float = 0.9
    decline_spread: float = 0.5

    fertility_step: float = 0.0626
    slope_discount: float = 0.6
    slope_share: float = 0.8
    fertility_damping: float = 0.8
    fertility_floor: float = 1.5
    fertility_ceiling: float = 1.9
    pull_up: float = 0.08
    pull_down: float = 0.15
    most_rise: float = 0.02
    most_fall: float = 0.06
    still_step: float = 0.003
    open_size: float = 0.0794

    level_scale: float = 0.0154
    profile_scale: float = 0.0132
    profile_span: float = 20.1
    youth_scale: float = 0.116
    sex_correlation: float = 0.872
    widening: float = 0.0613
    noise_weight: float = 1.33
    pattern_reversion: float = 0.5
    swing_persistence: float = 0.8
    detail_persistence: float = 1.4
    migration_damping: float = 0.8
    local_size: float = 839000.0
    local_pattern_reversion: float = 0.174
    local_swing_persistence: float = 0.416
    local_detail_persistence: float = 0.672
    local_migration_damping: float = 0.837
    level_reversion: float = 0.765
    chance_weight: float = 2.77
    inflow_share: float = 0.723
    pattern_turnover: float = 0.455
    turnover: float = 0.0625
    turnover_size: float = 57600.0
    flow_damping: float = 0.8

    fertility_memory: float = 0.96
    fertility_step_memory: float = 0.5
    fertility_noise: float = 0.015
    fertility_noise_share: float = 0.46
    fertility_trend_share: float = 0.3
    usual_fertility_change: float = 0.035
    fertility_migration_correlation: float = 0.3

    mortality_memory: float = 0.98
    mortality_noise: float = 0.008
    mortality_noise_share: float = 0.3
    mortality_age_noise: float = 0.7
    mortality_trend_noise: float = 0.0035
    usual_mortality_change: float = 0.025

    level_memory: float = 0.9
    level_noise: float = 0.0008
    unseen_level_noise: float = 0.0015
    level_swing_share: float = 0.43
    level_gap_share: float = 0.39
    level_change_share: float = 0.21
    level_mean_share: float = 0.32
    profile_memory: float = 0.85
    profile_noise: float = 0.0005
    unseen_profile_noise: float = 0.001
    profile_swing_share: float = 0.48
    profile_mean_share: float = 0.21
    profile_mean_size: float = 0.02
    profile_sex_correlation: float = 0.64
    least_turnover: float = 0.03


def checked(settings: ForecastSettings | None) -> ForecastSettings:
    """`settings`, or the defaults, once each is known to be a number in its range."""
    if settings is None:
        return ForecastSettings()
    if not isinstance(settings, ForecastSettings):
        raise InputError(f"settings is a ForecastSettings; got {type(settings).__name__}.")
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    for name, value in values.items():
        lowest = -1.0 if name.endswith(_SIGNED) else 0.0
        highest = 1.0 if name.endswith(_SHARES + _SIGNED) else math.inf
        if not (isinstance(value, Real) and lowest <= float(value) <= highest and value < math.inf):
            raise InputError(
                f"The setting {name} is from {lowest:g} to {highest:g}; got {value!r}."
            )
        if value == 0 and name.endswith(_POSITIVE):
            raise InputError(f"The setting {name} must be above zero.")
    if settings.fertility_floor > settings.fertility_ceiling:
        raise InputError(
            f"fertility_floor, {settings.fertility_floor:g}, is above fertility_ceiling, "
            f"{settings.fertility_ceiling:g}."
        )
    return ForecastSettings(**{name: float(value) for name, value in values.items()})
