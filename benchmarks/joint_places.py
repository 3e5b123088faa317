"""Joint forecasts of places that were never learned from, against six methods of cohort change.

    python benchmarks/joint_places.py --data DIR [PANEL ...]

docs/learning.md says what DIR holds. Some of each panel's places are also fitted alone.
"""

import pandas as pd
from left_out import conclude, learn_without, parser_of, show

import jaxpop as jp

ORIGINS = {
    "australia": (1981, 1991),
    "california": (2014,),
    "colorado": (2004,),
    "england": (2001,),
    "france": (1999, 2012),
    "japan": (1995, 2005),
    "sweden_municipalities": (2015,),
    "upper_austria": (2017,),
}
MEAN, WORST, COVERAGE, ALONE = 0.87, 0.97, (0.65, 0.88), 20


def against_rival(cases: pd.DataFrame) -> tuple[float, str]:
    """Our error over that of the best other method, as the mean of the two horizons."""
    errors = cases.pivot_table("error", "method", "horizon")
    rival = errors.drop("jaxpop").mean(axis=1).idxmin()
    return (errors.loc["jaxpop"] / errors.loc[rival]).mean(), str(rival)


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("panels", nargs="*", default=list(ORIGINS))
    options = parser.parse_args()
    rows, ratios, missed, every = {}, {}, [], []
    for name in options.panels:
        learn_without(options, panel=name)
        places = jp.read_places(options.data / "places" / name / "population.csv.gz", by="place")
        cases = jp.backtest_places(places, origins=ORIGINS[name], draws=options.draws).cases
        cases = cases[cases["horizon"].isin((5, 10))]
        every.append(cases)
        ratios[name], rival = against_rival(cases)
        own = cases[cases["method"] == "jaxpop"]
        names = own["place"].unique()
        some = {place: places[place] for place in names[:: max(len(names) // ALONE, 1)]}
        alone = jp.backtest_places(some, origins=ORIGINS[name], draws=0, joint=False).cases
        both = own.merge(
            alone, on=["method", "place", "origin", "horizon"], suffixes=("", "_alone")
        )
        gain = both["error"].mean() / both["error_alone"].mean()
        rows[name] = {
            "places": str(len(names)),
            "error": f"{own['error'].mean():.1%}",
            "rival": rival,
        }
        rows[name] |= {"÷ rival's": f"{ratios[name]:.2f}", "÷ alone": f"{gain:.2f}"}
        for title, column in (("groups", "coverage_80"), ("totals", "total_coverage_80")):
            rows[name][f"{title} in 80%"] = f"{(held := own[column].mean()):.0%}"
            missed += [f"coverage of {name}'s {title}"] * (not COVERAGE[0] <= held <= COVERAGE[1])
        missed += [f"error of {name}"] * bool(ratios[name] > WORST)
        missed += [f"{name} is better alone"] * bool(gain > 1)
    mean = pd.Series(ratios).mean()
    show("Five and ten years ahead", rows)
    print(f"\nMean of the panels: {mean:.2f}")
    together = jp.PlacesBacktest(pd.concat(every).query("horizon == 5"), True, ())
    for key, table in (("size", together.by_size()), ("growth", together.by_growth())):
        bias = table.pivot(index=key, columns="method", values="bias")[
            ["jaxpop", "ratios_5", "scaled_5"]
        ]
        show(
            f"The bias of totals five years ahead, by {key}",
            bias.map("{:+.1%}".format).to_dict("index"),
        )
    conclude(missed + ["mean error"] * bool(mean > MEAN))


if __name__ == "__main__":
    main()
