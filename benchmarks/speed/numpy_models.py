"""The two US models in NumPy, for SciPy to fit.

Bases are made once and rates for all years at a time, so only the cohorts' march is a loop. The
bookkeeping comes from the fit: which cells each count adds up, and the matrix of the penalties.
"""

from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.special import betaln

import jaxpop as jp
from jaxpop.fitting.result import optimum
from jaxpop.rates.basis import cubic, group_reached, hats
from jaxpop.rates.mortality.classic import typical_hazard


class Twin:
    """What both models share. Rates have the axes (step, Lexis triangle, age)."""

    def __init__(self, result: jp.Fit) -> None:
        self.model, self.problem = result.model, optimum(result).problem
        self.steps, self.first = len(result.solution.time) - 1, result.start.time
        self.age = optimum(result).setup.grid.ages(np.array([[2 / 3], [1 / 3]]))
        self.time = self.first + np.arange(self.steps)[:, None] + np.array([1 / 3, 2 / 3])
        self.observe = list(map(as_matrix, self.problem.predict.operators))


def as_matrix(operator: Any) -> sparse.csr_array:
    time, sex, age = (
        sparse.block_diag([sparse.eye_array(axis.copied), np.asarray(axis.rest)])
        for axis in (operator.in_time, operator.in_sex, operator.in_age)
    )
    matrix = sparse.csr_array(sparse.kron(sparse.kron(time, sex), age))
    matrix.eliminate_zeros()
    return matrix if operator.row is None else matrix[np.asarray(operator.row)]


class SixParameters(Twin):
    """Gompertz mortality, a Gaussian of migrants and given births, for both sexes together."""

    def __init__(self, result: jp.Fit) -> None:
        super().__init__(result)
        self.births = np.asarray(result.solution.births)[:, 0]
        law = self.model.migration.law
        self.scale, self.since = float(law.scale), self.time[..., None] - float(law.origin)

    def __call__(self, vector: np.ndarray, start: np.ndarray) -> np.ndarray:
        log_level, log_slope, peak, log_spread, decay, factor = vector
        early, late = np.exp(-np.exp(log_level + np.exp(log_slope) * self.age) / 4)
        profile = np.exp(-0.5 * ((self.age - peak) / np.exp(log_spread)) ** 2)
        migrants = factor * self.scale / 2 * profile * np.exp(-decay * self.since)
        people = np.empty((self.steps + 1, len(start)))
        people[0] = start
        for step in range(self.steps):
            older = grow_older((people[step] * early + migrants[step, 0]) * early)
            older[0] = self.births[step]
            people[step + 1] = (older * late + migrants[step, 1]) * late
        return self.observe[0] @ people.ravel()


class Default(Twin):
    """The default model: spline mortality, a surface of migration rates and beta fertility."""

    def __init__(self, result: jp.Fit) -> None:
        super().__init__(result)
        dying, moving = self.model.mortality.female, self.model.migration_rate.female
        self.typical = np.log(typical_hazard(self.age))
        self.scale, self.group = float(moving.scale), group_reached(self.age, moving.edges or (0,))
        self.mobility = {
            sex: np.asarray(getattr(self.model.migration_rate, sex)._mobility(self.age))
            for sex in ("female", "male")
        }
        self.shape, self.trend = cubic(self.age, dying.knots), cubic(self.age, dying.trend_knots)
        self.profile, self.drift, self.swing = (
            cubic(self.age, knots)
            for knots in (moving.profile_knots, moving.drift_knots, moving.yearly_knots)
        )
        self.elapsed = np.asarray(dying._elapsed(self.time))
        self.year = (np.floor(self.time) - np.floor(self.first)).astype(int)
        since, knots = self.time - self.first, len(moving.drift)
        self.in_drift = np.asarray(hats(since / self.steps * (knots - 1), knots))
        self.in_swing = np.asarray(hats(np.floor(since), len(moving.yearly)))
        self.start = np.asarray(self.problem.parameters.start.counts)
        self.cells = np.array(self.problem.parameters.start.cells, dtype=int)

        transform = self.problem.transform
        self.positive = transform.is_positive
        self.ends = np.cumsum([len(slot.free) for slot in transform.slots])
        # The penalties are linear in the vector, but for these two, which it holds as logarithms.
        self.raised = np.isin(transform.names, ["fertility.mean_age", "fertility.spread"])
        zero, penalised = np.zeros(transform.size), jax.jit(lambda at: self.problem.penalised(at))
        self.penalty = sparse.csr_array(np.asarray(jax.jit(jax.jacfwd(penalised))(zero)))
        self.offset = np.asarray(penalised(zero))

    def penalised(self, vector: np.ndarray) -> np.ndarray:
        return self.offset + self.penalty @ np.expm1(vector, where=self.raised, out=vector.copy())

    def __call__(self, vector: np.ndarray) -> list[np.ndarray]:
        values = np.split(np.exp(vector, where=self.positive, out=vector.copy()), self.ends)
        slots = zip(self.problem.transform.slots, values, strict=False)
        of = {slot.name: part.reshape(slot.shape) for slot, part in slots}
        sexes = ("female", "male")
        survival = np.exp(-np.stack([self.hazard(of, sex) for sex in sexes], axis=2) / 4)
        growth = np.exp(np.stack([self.migration(of, sex) for sex in sexes], axis=2) / 2)
        passing, at_risk = survival**2 * growth, survival * (1 + growth) / 4
        fertility = self.fertility(of) * at_risk[:, :, 0]
        shares = np.array([1, of["sex_ratio"]]) / (1 + of["sex_ratio"])

        people = np.empty((self.steps + 1, *self.start.shape))
        people[0], middle = self.start, np.empty_like(people[1:])
        people[0].flat[self.cells] *= np.exp(of.get("start.shift", 0.0))
        for step in range(self.steps):
            middle[step] = older = grow_older(people[step] * passing[step, 0])
            births = fertility[step, 0] @ people[step, 0] + fertility[step, 1] @ older[0]
            middle[step, :, 0] = births * shares
            people[step + 1] = middle[step] * passing[step, 1]

        entering = np.stack([people[:-1], middle], axis=1)
        by_mother = (fertility * entering[:, :, 0]).sum(axis=1)
        counts = {
            "population": people,
            "deaths": (entering * (1 + survival * growth) * (1 - survival)).sum(axis=1),
            "births": shares[:, None] * by_mother[:, None],
        }
        sources = zip(self.observe, self.problem.families, strict=True)
        return [matrix @ counts[family.source].ravel() for matrix, family in sources]

    def hazard(self, of: dict[str, Any], sex: str) -> np.ndarray:
        shape, infant, trend, shocks = (
            of[f"mortality.{sex}.{name}"] for name in ("shape", "infant", "trend", "shocks")
        )
        level = self.typical + self.shape @ shape + infant * (self.age < 1)
        return np.exp(level + surface(self.trend, self.elapsed @ trend) + shocks[self.year, None])

    def migration(self, of: dict[str, Any], sex: str) -> np.ndarray:
        profile, drift, yearly = (
            of[f"migration_rate.{sex}.{name}"] for name in ("profile", "drift", "yearly")
        )
        changes = surface(self.drift, self.in_drift @ drift)
        changes += surface(self.swing, self.in_swing @ yearly)
        balance = self.in_swing @ of[f"migration_rate.{sex}.balance"]
        detail = of.get(f"migration_rate.{sex}.detail", np.zeros(1))[self.group]
        smooth = self.mobility[sex] * (self.profile @ profile + changes)
        return self.scale * (smooth + detail + balance[..., None])

    def fertility(self, of: dict[str, Any]) -> np.ndarray:
        total = of["fertility.total"]
        before_end = np.minimum(self.time - np.floor(self.first) - (total.size - 0.5), 0)
        mean = (of["fertility.mean_age"] + of["fertility.drift"] * before_end[..., None] - 10) / 46
        concentration = mean * (1 - mean) / (of["fertility.spread"] / 46) ** 2 - 1
        a, b, x = mean * concentration, (1 - mean) * concentration, (self.age[:, 10:56] - 10) / 46
        rates = np.zeros((self.steps, *self.age.shape))
        rates[..., 10:56] = np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - betaln(a, b))
        return rates * total[self.year, None] / 46


def surface(in_age: np.ndarray, in_time: np.ndarray) -> np.ndarray:
    return (in_time.swapaxes(0, 1) @ in_age.swapaxes(1, 2)).swapaxes(0, 1)


def grow_older(people: np.ndarray) -> np.ndarray:
    older = np.zeros_like(people)
    older[..., 1:] = people[..., :-1]
    older[..., -1] += people[..., -1]
    return older
