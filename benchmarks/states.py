"""The default model of states, against cohort-change ratios for each state alone.

    python benchmarks/states.py --data DIR

The states are the eight groups of the United States by race and Hispanic origin.
"""

from left_out import conclude, learn_without, parser_of, show

import jaxpop as jp

ORIGINS, HORIZONS = (2000, 2005, 2010, 2014), (5, 10)


def main() -> None:
    options, rows = parser_of(__doc__).parse_args(), {}
    learn_without(options)
    groups = jp.read_places(options.data / "states" / "us_race.csv.gz", by="group")
    scores = jp.backtest_places(groups, origins=ORIGINS, draws=options.draws, states=True)
    scores, missed = scores.by_horizon().set_index(["horizon", "method"]), []
    for ahead in HORIZONS:
        errors, own = scores.loc[ahead, "error"], scores.loc[(ahead, "jaxpop")]
        ratios, others = errors.filter(like="ratios").min(), errors.drop("jaxpop").min()
        rows[f"{ahead} years"] = {
            "jaxpop": f"{own['error']:.1%}",
            "ratios": f"{ratios:.1%}",
            "÷ ratios": f"{own['error'] / ratios:.2f}",
            "÷ best of six": f"{own['error'] / others:.2f}",
            "groups in 80%": f"{own['coverage_80']:.0%}",
            "totals in 80%": f"{own['total_coverage_80']:.0%}",
        }
        missed += [f"the error at {ahead} years"] * bool(own["error"] > ratios)
    show(f"From {', '.join(map(str, ORIGINS))}", rows)
    conclude(missed)


if __name__ == "__main__":
    main()
