"""When in an age group people die: the rule that links a death rate to a chance of dying."""

from typing import Literal, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE

Column: TypeAlias = Float[Array, "*batch age"]
Rule: TypeAlias = Literal["human", "constant"]

# The years lived in the group by those who die in it, as broken lines in the infant death rate.
# Age 0 is from Andreev and Kingkade (2015). Ages 1–4 are from Coale and Demeny, in the form
# given by Preston, Heuveline and Guillot (2001, table 3.3).
_INFANTS = {
    "female": ((0.0, 0.01724, 0.06891), (0.14903, 0.11360, 0.31411)),
    "male": ((0.0, 0.02300, 0.08307), (0.14929, 0.10339, 0.29915)),
}
_CHILDREN = {"female": ((0.0, 0.107), (1.522, 1.3596)), "male": ((0.0, 0.107), (1.651, 1.3497))}


def within_groups(
    mx: Column, age: tuple[float, ...], sex: str, rule: Rule
) -> tuple[Column, Column]:
    """The mean hazard in each closed group, and the share of the group lived by those who die.

    `mx` holds the death rates of the closed groups, and `age` their edges.
    """
    young = []
    if rule == "human" and age[:2] == (0, 1):
        young = [_INFANTS, _CHILDREN] if age[:3] == (0, 1, 5) else [_INFANTS]
    width = np.diff(age)
    z = mx * jnp.broadcast_to(width, mx.shape)

    # Greville's correction for a hazard that rises within the group, made to level off.
    rise = _rise(mx, age, len(young)) if rule == "human" else jnp.zeros_like(mx)
    delay = rise / 12 / jnp.sqrt(1 + (z / 6) ** 2)
    stretch = 1 + delay * z
    hazard, share = mx * stretch, _share_if_constant(z * stretch) + delay / stretch

    for group, lines in enumerate(young):
        chosen = [lines[sex]] if sex in lines else list(lines.values())
        years = sum(jnp.interp(mx[..., 0], *map(jnp.array, line)) for line in chosen) / len(chosen)
        own = z[..., group]
        # The cap binds only far above any human rate, and keeps q below 1 there.
        early = jnp.minimum(years / width[group], 1 / (2 + own))
        cumulative_hazard = jnp.log1p((1 - early) * own) - jnp.log1p(-early * own)
        hazard = hazard.at[..., group].set(cumulative_hazard / width[group])
        share = share.at[..., group].set(early)
    return hazard, share


def _rise(mx: Column, age: tuple[float, ...], young: int) -> Column:
    """The rise in `ln m` across each group wider than a year, judged by its neighbours."""
    width = np.diff(age)
    # Infants' rates say nothing of the slope in the group after theirs.
    first = max(young, int(age[0] == 0))
    group = np.arange(len(width))
    lower, upper = np.maximum(group - 1, first), np.minimum(group + 1, len(width) - 1)
    usable = (width > 1) & (group >= first) & (upper > lower)
    if not usable.any():
        return jnp.zeros_like(mx)
    middle, log_rate = np.array(age[:-1]) + width / 2, jnp.log(mx + NEGLIGIBLE)
    scale = np.where(usable, width / np.where(usable, middle[upper] - middle[lower], 1), 0)
    rise = (log_rate[..., upper] - log_rate[..., lower]) * jnp.broadcast_to(scale, mx.shape)
    return jnp.clip(rise, -0.5, 1.5)


def _share_if_constant(z: Column) -> Column:
    """`1/z − 1/(exp(z) − 1)`, where the hazard integrates to `z`."""
    small = z < 1e-2
    safe = jnp.where(small, 1.0, z)
    series = 0.5 - z / 12 + z**3 / 720
    return jnp.where(small, series, 1 / safe + jnp.exp(-safe) / jnp.expm1(-safe))
