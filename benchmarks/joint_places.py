"""Joint forecasts of places against six methods of cohort change, each panel left out in turn.

    python benchmarks/joint_places.py --data DIR [PANEL ...]

docs/learning.md says what DIR holds.
"""

import json
import shutil
from functools import cache

import pandas as pd
from left_out import conclude, learn_without, parser_of, show

# isort: split
import joint as training
from world import Choice

import jaxpop as jp
from jaxpop.priors import learned

MEAN, WORST, COVERAGE, SMALL = 0.85, 0.97, (0.72, 0.88), 2_500


def against_rival(cases: pd.DataFrame) -> tuple[float, str]:
    """Our error over that of the best other method, as the mean of the two horizons."""
    errors = cases.pivot_table("error", "method", "horizon")
    rival = errors.drop("jaxpop").mean(axis=1).idxmin()
    return (errors.loc["jaxpop"] / errors.loc[rival]).mean(), str(rival)


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("panels", nargs="*", default=list(training.ORIGINS))
    options = parser.parse_args()
    learn_without(options)
    scored, data = options.learned / "scored", options.data
    examples = cache(
        lambda x: list(training.examples(training.read_panel(data, x), training.ORIGINS[x]))
    )
    first, rows, ratios, missed = dict(learned.settings()), {}, {}, []
    for name in options.panels:
        folder = options.learned / f"without-{name}"
        if not folder.exists():
            choice = Choice(data, data, ("scored", name), 9999, scored)
            towns = training.alone.of_places(choice, jp.ForecastSettings(**first))
            panels = {x: examples(x) for x in training.ORIGINS if x != name}
            settings = training.learn(panels, towns, first)
            shutil.copytree(scored, folder)
            training.stage.write(settings, folder)
        settings = jp.ForecastSettings(**json.loads((folder / learned.SETTINGS).read_text("utf-8")))
        places, origins = training.read_panel(data, name), training.ORIGINS[name]
        cases = jp.backtest_places(
            places, origins=origins, draws=options.draws, settings=settings
        ).cases
        cases.to_csv(folder / "cases.csv", index=False)
        cases = cases[cases["horizon"].isin((5, 10))]
        small = {f"norway, under {SMALL:,}": cases[cases["people"] < SMALL]}
        for label, own in ({name: cases} | (small if name == "norway" else {})).items():
            ratios[label], rival = against_rival(own)
            own = own[own["method"] == "jaxpop"]
            rows[label] = {"error": f"{own['error'].mean():.1%}", "rival": rival}
            rows[label]["÷ rival's"] = f"{ratios[label]:.2f}"
            thirds = own.groupby(pd.qcut(own["people"], 3), observed=True)
            for title, column in (("groups", "coverage_80"), ("totals", "total_coverage_80")):
                held = thirds[column].mean()
                rows[label][f"80% hold, {title}"] = ", ".join(f"{x:.0%}" for x in held)
                if label == name and not held.between(*COVERAGE).all():
                    missed.append(f"coverage of {name}'s {title}")
            missed += [f"error of {label}"] * bool(ratios[label] > WORST)
    mean = pd.Series(ratios)[options.panels].mean()
    show("Five and ten years ahead; coverage in thirds by size, smallest first", rows)
    print(f"\nMean of the panels: {mean:.2f}")
    conclude(missed + ["mean error"] * bool(mean > MEAN))


if __name__ == "__main__":
    main()
