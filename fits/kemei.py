"""Kemei, Rotich and Bitok: Kenya to 2050 by Crank–Nicolson, and again from the UN's rates."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from _common import locate, panels, run, save, show

import jaxpop as jp

# The paper's section 4.1: twenty five-year groups, and its table of rates per person per year.
GROUPS = [
    *(5_939_306, 5_597_716, 5_034_855, 4_169_543, 3_775_103, 3_201_226, 2_519_506, 2_008_632),
    *(1_476_169, 1_272_745, 956_206, 711_953, 593_778, 390_763, 339_301, 218_508),
    *(157_900, 95_267, 75_834, 54_700),
]
BIRTH_RATE, CHILD_DEATH_RATE, DEATH_RATE, EMIGRATION_RATE = 0.02639, 0.02786, 0.0313, 0.00019
FERTILE_AGES, WORKING_AGES = (10, 45), (25, 65)
START, END, HEADLINE = 2019, 2050, 57_956_100
UN_START, UN_END = 2023.5, 2050.5

CENSUSES = ("world/kenya/census2009_age5_sex.csv", "world/kenya/census2019_age_sex_national.csv")
UN_FILES = (
    "world/wpp/wpp2024_population_1july_age1_extract.csv.gz",
    "world/wpp/wpp2024_mx_abridged_5year_extract.csv",
    "world/wpp/wpp2024_indicators_annual_extract.csv",
    "world/wpp/wpp2024_percent_asfr_age5_annual_extract.csv",
    "world/wpp/wpp2024_net_migration_age1_extract.csv",
)


def from_the_papers_inputs() -> tuple[jp.Solution, jp.Solution]:
    """Births at the paper's fertile ages, as its equations have it; and births to everyone."""
    stated = jp.Model(
        mortality=jp.Table([CHILD_DEATH_RATE, DEATH_RATE], age=[0, 5]),
        fertility=jp.Table([BIRTH_RATE], age=FERTILE_AGES[:1], age_end=FERTILE_AGES[1]),
        emigration=EMIGRATION_RATE,
    )
    generous = replace(stated, fertility=None, births=jp.CrudeRate(BIRTH_RATE))
    start = jp.Population(GROUPS, START, width=5)
    return (
        jp.solve(stated, start, END, step=1, method="crank-nicolson"),
        jp.solve(generous, start, END, step=1, method="crank-nicolson"),
    )


def from_the_uns_rates(data: Path) -> tuple[dict[str, jp.Solution], Any]:
    """The projection by each method, and the UN's own population table."""
    people, deaths, indicators, mothers, migrants = locate(data, *UN_FILES)

    def read(files: Any, kind: str) -> Any:
        return jp.read_table(files, kind, place="Kenya")

    model = jp.Model(
        mortality=jp.Table.from_frame(read(deaths, "mortality")),
        fertility=jp.Table.from_frame(read([indicators, mothers], "fertility")),
        migration=jp.migration.Counts.from_frame(read(migrants, "net_migration")),
        sex_ratio=read(indicators, "sex_ratio").query("2023 <= year <= 2050").value.mean(),
    )
    un = read(people, "population")
    start = population_at(un, UN_START)
    methods = ("characteristics", "crank-nicolson")
    return {method: jp.solve(model, start, UN_END, method=method) for method in methods}, un


def population_at(table: Any, date: float) -> jp.Population:
    by_sex = table[table.year == date].pivot(index="sex", columns="age", values="value")
    return jp.Population(by_sex.to_numpy(), date)


def draw_pyramid(panel: Any, counts: Any, title: str) -> None:
    """Five-year groups, from single years of age. One row is halved, as in the paper."""
    groups = np.add.reduceat(np.asarray(counts), np.arange(0, 100, 5), axis=1) / 1e6
    women, men = groups if len(groups) == 2 else (groups[0] / 2,) * 2
    for values, sex in ((women, "women"), (-men, "men")):
        panel.barh(np.arange(0, 100, 5), values, height=4.5, align="edge", label=sex)
    panel.set(title=f"{title}: {groups.sum():.1f} million", xlabel="millions")
    panel.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")


def main(data: Path, out: Path) -> None:
    locate(data, *CENSUSES, *UN_FILES)
    stated, generous = from_the_papers_inputs()
    workers = jp.indicators.total(stated, *WORKING_AGES)
    ratio = jp.indicators.dependency_ratio(stated, WORKING_AGES)
    best = {"birth_rate": BIRTH_RATE, "death_rate": CHILD_DEATH_RATE + EMIGRATION_RATE}
    ceiling = jp.analytic.total(sum(GROUPS), END, start=START, **best)
    yearly_ceiling = jp.analytic.yearly_totals(sum(GROUPS), END - START, **best)[-1]
    needed = np.log(HEADLINE / sum(GROUPS)) / (END - START)
    events = stated.births.sum() - stated.deaths.sum() + stated.net_migration.sum()
    show(
        "The paper's inputs",
        [
            ("starting total", 38_589_011, stated.total[0], ",.0f"),
            ("aged 25-64", 12_740_215, workers[0], ",.0f"),
            ("dependants", 25_848_796, stated.total[0] - workers[0], ",.0f"),
            ("dependants per worker, start", 2, ratio[0], ".2f"),
            ("dependants per worker, 2050", 1.14, ratio[-1], ".2f"),
            ("2050, births at ages 10-44", HEADLINE, stated.total[-1], ",.0f"),
            ("  start + births - deaths + migrants", None, stated.total[0] + events, ",.0f"),
            ("2050, everyone gives birth", HEADLINE, generous.total[-1], ",.0f"),
            ("  and dies at the lower rate: P' = rP", None, ceiling, ",.0f"),
            ("  the same in yearly steps", None, yearly_ceiling, ",.0f"),
            ("growth a year that the headline needs", None, needed, ".2%"),
        ],
    )
    census = [
        jp.read_table(file, year=year).value.sum()
        for file, year in zip(locate(data, *CENSUSES), (2009, 2019), strict=True)
    ]
    show(
        "Which census is the start?",
        [("2009", sum(GROUPS), census[0], ",.0f"), ("2019", sum(GROUPS), census[1], ",.0f")],
        columns=("paper", "census"),
    )

    solutions, un = from_the_uns_rates(data)
    theirs, ours = population_at(un, UN_END), solutions["characteristics"]
    rows = []
    for method, solution in solutions.items():
        gap = np.linalg.norm(solution.population[-1] - theirs.counts)
        rows += [
            (f"total, {method}", theirs.total, solution.total[-1], ",.0f"),
            ("  difference", None, solution.total[-1] / theirs.total - 1, "+.2%"),
            ("  relative error by age and sex", None, gap / np.linalg.norm(theirs.counts), ".2%"),
        ]
    ratios = (jp.indicators.dependency_ratio(one, WORKING_AGES) for one in (theirs, ours))
    rows.append(("dependants per worker", next(ratios), next(ratios)[-1], ".2f"))
    show("1 July 2050, from the UN's rates", rows, columns=("UN", "reproduced"))

    figure, axes = panels(1, 3, sharex=True, sharey=True)
    draw_pyramid(axes[0], stated.population[0], "The paper's start")
    draw_pyramid(axes[1], stated.population[-1], "2050, its rates")
    draw_pyramid(axes[2], ours.population[-1], "2050, the UN's rates")
    axes[0].set(ylabel="age")
    axes[0].legend(frameon=False)
    save(figure, out, "kemei_pyramids")

    figure, panel = panels()
    un_totals = un.query("2019 < year < 2051").groupby("year").value.sum()
    panel.plot(un_totals.index, un_totals / 1e6, "k.", label="the UN's own figures")
    panel.plot(ours.time, ours.total / 1e6, label="the UN's rates")
    panel.plot(END, HEADLINE / 1e6, "k*", markersize=10, label="the paper's headline")
    panel.plot(generous.time, generous.total / 1e6, label="its rates, births to everyone")
    panel.plot(stated.time, stated.total / 1e6, label="its rates, births at ages 10–44")
    panel.set(title="Kenya", ylabel="millions", ylim=(0, 110))
    panel.legend(frameon=False, fontsize="small", loc="upper left")
    save(figure, out, "kemei_totals")


if __name__ == "__main__":
    run(main, __doc__, data=True)
