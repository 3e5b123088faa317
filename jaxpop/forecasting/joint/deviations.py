"""The future of each place's deviations from the whole. The equations are in docs/places.md.

All is differentiable in the settings, which is how `fits/priors/joint.py` learns them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.fitting.joint.changes import mobile_ages
from jaxpop.fitting.joint.result import Evidence
from jaxpop.processes.migration import mean_growth
from jaxpop.processes.random.deviations import bumps
from jaxpop.processes.random.innovations import BUMPS, FREEDOM
from jaxpop.processes.smoothing import age_kernel, leakage
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.places import ByPlace, Deviations

Settings: TypeAlias = Mapping[str, Any]
PerPlace: TypeAlias = Float[Array, " place"]

# The size of place that the settings are for, and that beyond which they are held.
_MIDDLE_SIZE, _LARGEST_SIZE = 10_000.0, 1e6
# The share of the swings that past years show to be common to places that is taken to recur.
_COMMON = 0.6
# A level of migration that varies by less than this a year has stood still.
_STILL = 1e-4
# What is usual for a size counts half with this many places.
_PEERS = 20.0
_TINY = 1e-20


class Shocks(NamedTuple):
    """One future's departures from the central deviations, as they stand in one year."""

    size: PerPlace
    lasting: ByPlace
    mortality: Float[Array, "place sex"]
    level: PerPlace
    profile: Float[Array, "place sex bump"]
    fertility: PerPlace


class Outlook(NamedTuple):
    """The parts of each place's future deviations.

    Attributes:
        level: its lasting net migration in the usual shape by age.
        pattern: the rest of its lasting net migration.
        recent: what the last years add, which fades sooner.
        usual: its usual share of each cohort, and `share` its usual share of all people.
        together: unit rows that tie its swings to those of the places that swung with it.
        chance: the variance of a cohort's chance gain in a year, per person in it.
    """

    level: ByPlace
    pattern: ByPlace
    recent: ByPlace
    moved: ByPlace
    turnover: ByPlace
    usual: ByPlace
    share: PerPlace
    mortality: Float[Array, "place sex"]
    fertility: PerPlace
    recent_fertility: PerPlace
    root: Float[Array, "place direction sex cell"]
    mortality_error: Float[Array, "place sex"]
    fertility_error: PerPlace
    level_step: PerPlace
    profile_step: ByPlace
    fertility_step: PerPlace
    together: Float[Array, "place year"]
    chance: ByPlace
    is_count: Any

    @classmethod
    def of(cls, evidence: Evidence, fertility: Any, grid: Grid, s: Settings) -> "Outlook":
        """`fertility` is `evidence.lasting_fertility()`."""
        changes, noise, pooled = evidence.changes, evidence.noise, evidence.pooled
        mobile, kernel = mobile_ages(grid.cells)[None, None], age_kernel(grid).T
        people, ago = changes.people.mean(axis=0), np.arange(len(changes.born) - 1.0, -1, -1)
        totals = people.sum(axis=(1, 2))
        size = jnp.clip(totals, s["smallest_size"], _LARGEST_SIZE)
        size = evidence.is_count * jnp.log(size / _MIDDLE_SIZE)

        def weights(discount: Array) -> Array:
            return discount**ago / (discount**ago).sum()

        def by_size(name: str) -> Array:
            return (s[name] * jnp.exp(s[f"{name}_size_effect"] * size / 2))[:, None, None]

        def broad(values: Array) -> Array:
            return (values * people) @ kernel / (people @ kernel)

        in_level = people * mobile / (people * mobile**2).sum(axis=(1, 2), keepdims=True)
        level = (pooled.net * in_level).sum(axis=(1, 2), keepdims=True)
        by_peers = _for_its_size(jnp.asarray(pooled.net), totals)
        peers_level = (by_peers * in_level).sum(axis=(1, 2), keepdims=True)
        departure = (
            changes.rate
            - (changes.rate * changes.people).sum(0)[None] / changes.people.sum(0)[None]
        )
        departure -= noise.level[:, :, None, None] * mobile[None]
        chance = s["noise_weight"] * broad(noise.turnover / people) * leakage(grid)

        # Only what never varied is sure to last. Of the rest, a learned share does, and the
        # remainder gives way to what is usual for the place's size.
        varied = (noise.swings + noise.level_noise)[:, None, None]
        unsteady = varied / (varied + _STILL**2)
        pattern, peers_pattern = pooled.net - level * mobile, by_peers - peers_level * mobile
        pattern += unsteady * (by_size("pattern_weight") - 1) * (pattern - peers_pattern)
        pattern += pooled.detail * (1 + unsteady * (s["detail_weight"] - 1))
        kept = level + unsteady * (by_size("level_weight") - 1) * (level - peers_level)

        last, late = weights(s["level_discount"]), weights(s["pattern_discount"])
        signal = noise.swings / (
            noise.swings + s["noise_weight"] * noise.level_noise * (last @ last)
        )
        recent = by_size("swing_weight") * (signal * (last @ noise.level))[:, None, None] * mobile
        signal = s["drift_scale"] ** 2 * mobile**2 + _TINY
        signal = s["drift_weight"] * signal / (signal + chance * (late @ late))
        recent += signal * broad(jnp.tensordot(late, departure, 1))

        turnover = by_size("turnover") * mobile + s["young_turnover"] * mobile**3
        turnover += s["pattern_turnover"] * broad(jnp.abs(pattern))
        if evidence.moves is not None:
            turnover = jnp.maximum(turnover - evidence.moves.leaving, 0)
        # Those who arrive join cohorts as they were before the year's growth.
        before = changes.people / mean_growth(jnp.asarray(changes.rate))
        usual = jnp.tensordot(weights(s["usual_discount"]), before, 1)

        ratio, births_noise = evidence.fertility(weights(s["fertility_discount"]))
        signal = s["fertility_drift_scale"] ** 2 / (s["fertility_drift_scale"] ** 2 + births_noise)
        level_step = by_size("level_noise")[:, 0, 0] ** 2 * unsteady[:, 0, 0]
        level_step += s["level_swing_weight"] ** 2 * noise.swings
        level_step += (s["level_mean_weight"] * level * unsteady)[:, 0, 0] ** 2
        profile_step = by_size("profile_noise") ** 2 * (mobile**2 + s["profile_floor_weight"] ** 2)
        profile_step += s["profile_mean_weight"] ** 2 * broad(jnp.minimum(pattern**2, 0.03**2))
        reliable = noise.swings / (noise.swings + noise.level_noise)
        together = noise.level.T / jnp.sqrt((noise.level**2).sum(axis=0) + _TINY)[:, None]
        return cls(
            level=kept * mobile,
            pattern=pattern,
            recent=recent,
            moved=evidence.moved,  # pyright: ignore[reportArgumentType]
            turnover=turnover,
            usual=usual / usual.sum(axis=0, keepdims=True),
            share=usual.sum(axis=(1, 2)) / usual.sum(),
            mortality=pooled.mortality,  # pyright: ignore[reportArgumentType]
            fertility=fertility[0] * (1 + unsteady[:, 0, 0] * (s["fertility_weight"] - 1)),
            recent_fertility=signal * (jnp.log(ratio) - fertility[0]),
            root=s["lasting_error_weight"] * pooled.root,
            mortality_error=s["mortality_error_weight"] * pooled.mortality_error,
            fertility_error=jnp.sqrt(fertility[1]),
            level_step=jnp.sqrt(level_step + _TINY),
            profile_step=jnp.sqrt(profile_step * unsteady + _TINY),
            fertility_step=by_size("fertility_noise")[:, 0, 0],
            together=jnp.sqrt(_COMMON * reliable)[:, None] * together,
            chance=s["chance_weight"] * noise.turnover
            + s["least_turnover"] * evidence.is_count * mobile,
            is_count=evidence.is_count,
        )

    def at(
        self, ahead: Array, people: ByPlace, shocks: Shocks | None, grid: Grid, s: Settings
    ) -> Deviations:
        """Those of the year that starts `ahead` years after the last count, with `people`."""
        net = self.level * s["level_damping"] ** ahead + self.pattern - self.moved
        net += self.recent * s["recent_damping"] ** ahead
        fertility = self.fertility + self.recent_fertility * s["fertility_damping"] ** ahead
        mortality = self.mortality
        if shocks is not None:
            swing = (shocks.level * self.level_step)[:, None, None] * mobile_ages(grid.cells)[
                None, None
            ]
            swing += shocks.profile @ bumps(grid) * self.profile_step
            net += shocks.lasting + shocks.size[:, None, None] * swing
            fertility, mortality = fertility + shocks.fertility, mortality + shocks.mortality
        # A place that has grown draws more people at every age.
        grown = (people.sum(axis=(1, 2)) / people.sum() / self.share + _TINY) ** s["growth_share"]
        usual = self.usual * grown[:, None, None]
        usual /= usual.sum(axis=0, keepdims=True)
        factors = jnp.exp(mortality), jnp.exp(fertility)
        return Deviations(*factors, net, self.turnover, usual, s["inflow_share"])

    def first_shocks(self, key: Array) -> Shocks:
        """The errors that hold in every year of one future."""
        places, directions, sexes, _ = self.root.shape
        sizes = np.cumsum([FREEDOM, directions, sexes])
        scales, lasting, deaths, births = jnp.split(normals(key, (places, sizes[-1] + 1)), sizes, 1)
        return Shocks(
            # A few places meet a factory or lose one, so the steps are Student's t.
            size=jnp.minimum(jnp.mean(scales**2, axis=1) ** -0.5, 4.0),
            lasting=(lasting[:, :, None, None] * self.root).sum(axis=1),
            mortality=deaths * self.mortality_error,
            level=jnp.zeros(places),
            profile=jnp.zeros((places, sexes, BUMPS)),
            fertility=births[:, 0] * self.fertility_error,
        )

    def next_shocks(self, shocks: Shocks, key: Array, s: Settings) -> Shocks:
        keys, (places, sexes, _) = jax.random.split(key, 3), shocks.profile.shape
        level, births = normals(keys[0], (2, places))
        level *= jnp.sqrt(1 - (self.together**2).sum(axis=1))
        level += self.together @ normals(keys[1], self.together.shape[1:])
        profile = normals(keys[2], (places, sexes + 1, BUMPS))
        return shocks._replace(
            level=s["level_memory"] * shocks.level + level,
            profile=s["profile_memory"] * shocks.profile
            + (profile[:, :1] + profile[:, 1:]) / 2**0.5,
            fertility=s["fertility_memory"] * shocks.fertility + self.fertility_step * births,
        )


def _for_its_size(rates: ByPlace, totals: PerPlace) -> ByPlace:
    """The regression of `rates` on log size, as far as there are places enough to show it."""
    logs = jnp.log(totals) - jnp.log(totals).mean()
    slope = jnp.tensordot(logs, rates, 1) / (logs @ logs + _PEERS)
    return (
        rates.sum(axis=0, keepdims=True) / (len(logs) + _PEERS) + logs[:, None, None] * slope[None]
    )


def normals(key: Array, shape: tuple[int, ...]) -> Array:
    """Single precision is ample for noise, and takes a third of the time to draw."""
    return jax.random.normal(key, shape, jnp.float32).astype(float)
