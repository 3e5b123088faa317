"""What a user waits for: the demo, long fits, and a country's places."""

import os
import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import Timed, against, at_most, best, duration, in_turns, ours, peak_gigabytes

import jaxpop as jp

DRAWS, YEARS_AHEAD, LOOPED = 300, 25, 24
COUNTRY_DRAWS = int(os.environ.get("DRAWS", 1000))
JOINTLY = "--by=place", "--joint"
IMPORTS = "-c", "import jax, pandas, matplotlib.pyplot"


def _command(folder: str, *arguments: str, cache: str = "imports") -> None:
    """Python with these `arguments`, as a user runs it, with the compiled programs of `cache`."""
    unset = ("JAX_ENABLE_COMPILATION_CACHE", "JAX_COMPILATION_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    own = {"XDG_CACHE_HOME": f"{folder}/{cache}", "MPLCONFIGDIR": f"{folder}/matplotlib"}
    command = [sys.executable, *arguments]
    subprocess.run(command, env=environment | own, check=True, capture_output=True)


def demo() -> None:
    with tempfile.TemporaryDirectory() as folder:
        imports, found = partial(_command, folder, *IMPORTS), []
        imports()
        for turn in range(2):
            arguments = "-m", "jaxpop", "demo", "--out", f"{folder}/out"
            work = partial(_command, folder, *arguments, cache=str(turn))
            found.append([x.seconds for x in in_turns(imports, work, imports, work, repeats=1)])
    before, first, after, again = np.min(found, axis=0)
    unit = min(before, after)
    print(f"\njaxpop demo, over {duration(unit)} to import JAX, pandas and matplotlib")
    at_most(f"with an empty cache, {duration(first)}:", first / unit, 7)
    at_most(f"run again, {duration(again)}:", again / unit, 3.5)


def towns(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        imports, run = (
            partial(_command, folder, *IMPORTS),
            partial(_command, folder, "-m", "jaxpop"),
        )
        counts, out = str(data / "places/norway/population.csv.gz"), f"--out={folder}/fit"
        fit = "fit", "--population", counts, *JOINTLY, "--years=2016:2026", out
        forecast = "forecast", f"{folder}/fit", "--to=2050", f"--out={folder}/forecast.csv"
        print(
            "\nNorway's municipalities with a full cache, over importing JAX, pandas and matplotlib"
        )
        for name, arguments, limit in (
            ("the joint fit", fit, 4.5),
            ("its forecast with no draws", (*forecast, "--draws=0"), 4),
            ("with 1,000 draws", forecast, 45),
        ):
            run(*arguments)
            before, work, after = in_turns(imports, partial(run, *arguments), imports, repeats=1)
            unit = (before.seconds + after.seconds) / 2
            at_most(f"{name}, {duration(work.seconds)}:", work.seconds / unit, limit)


def shapes(data: Path) -> None:
    """Each fit runs twice, after one of the first shape. So only its first run meets a new one."""
    with tempfile.TemporaryDirectory() as folder:
        counts = pd.read_csv(whole := data / "places/norway/population.csv.gz")
        kept = counts["place"].isin(counts["place"].unique()[:-20])
        counts[kept].to_csv(fewer := f"{folder}/fewer.csv", index=False)

        def fit(file: Any, years: str) -> Timed:
            flags = f"--population={file}", f"--years={years}", f"--out={folder}/fit"
            return best(partial(_command, folder, "-m", "jaxpop", "fit", *JOINTLY, *flags), 1)

        fit(whole, "2016:2026")
        print("\nNorway's joint fit in a shape that the cache has not seen, over the same again")
        for name, *given in (
            ("one more year", whole, "2015:2026"),
            ("other places", fewer, "2016:2026"),
        ):
            new, seen = (fit(*given).seconds for _ in range(2))
            at_most(f"{name}, {duration(new)} against {duration(seen)}:", new / seen, 1.3)


def brazil(data: Path) -> None:
    """Each country's fit and 25 years of draws, as a user runs them. Their cells are alike."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        run = partial(_command, folder, "-m", "jaxpop")
        for name, places, first, last in ("norway", 357, 2016, 2026), ("brazil", 5570, 2000, 2022):
            counts, out = data / "places" / name / "population.csv.gz", f"{folder}/{name}"
            fit = f"--population={counts}", *JOINTLY, f"--years={first}:{last}"
            forecast = out, f"--to={last + YEARS_AHEAD}", f"--draws={COUNTRY_DRAWS}"
            fitting = best(partial(run, "fit", *fit, f"--out={out}"), 1)
            drawing = best(partial(run, "forecast", *forecast, f"--out={out}.csv"), 1)
            seconds[name] = (fitting.seconds + drawing.seconds) / places
            print(
                f"\n{name}: fit {duration(fitting.seconds)}, forecast {duration(drawing.seconds)}"
            )
    at_most(
        "Brazil's time for each cell, over Norway's", seconds["brazil"] / seconds["norway"], 1.2
    )
    at_most("peak memory in GB", peak_gigabytes(resource.RUSAGE_CHILDREN), 4)


def long_fits(data: Path) -> None:
    names = "Population", "Deaths_1x1", "Births"
    sweden, seconds = jp.read(*(data / f"world/hmd/SWE/{name}.txt" for name in names)), {}
    for years, repeats, limit in (10, 5, None), (40, 2, 10), (100, 1, None):
        work = partial(jp.fit, sweden.between(2010 - years, 2010))
        fit, seconds[years] = ours(f"Sweden, {years} years to 2010", work, repeats)
        print(f"  {len(fit.parameters):,} parameters, {fit.steps} steps, {fit.status}", end="")
        print(f", relative error {fit.relative_error:.2%}")
        if not fit.converged:
            sys.exit("  The fit did not converge.")
        del fit  # It would count towards the next fit's memory.
        if limit is not None:
            at_most("over the time of 10 years", seconds[years] / seconds[10], limit)
    at_most("peak memory in GB", peak_gigabytes(), 2)


def _norway(data: Path) -> dict[str, Any]:
    warnings.simplefilter("ignore", jp.FitWarning)
    places = jp.read_places(data / "places/norway/population.csv.gz", by="place")
    return {name: one.between(2016, 2026) for name, one in places.items()}


def _totals(fit: Any, places: dict[str, Any]) -> np.ndarray:
    """Each place's first ten years, once all of its draws have been made."""
    futures = jp.forecast_places(fit(places), 2026 + YEARS_AHEAD, draws=DRAWS)
    return np.array([future.solution.total[:11] for future in futures.values()])


def joint(data: Path) -> None:
    """The places one by one are a sample, whose time is scaled up. The two are different models."""
    places = _norway(data)
    title = (
        f"Norway's {len(places)} municipalities jointly, with {DRAWS} draws of {YEARS_AHEAD} years"
    )
    totals, seconds = ours(title, partial(_totals, jp.fit_jointly, places), 1)
    at_most("peak memory in GB", peak_gigabytes(), 4)
    sample = np.linspace(0, len(places) - 1, LOOPED).astype(int)
    some = dict(list(places.items())[at] for at in sample)
    alone = best(partial(_totals, jp.fit_places, some), 2)
    alone = Timed(alone.answer, alone.seconds * len(places) / LOOPED)
    against("one by one", Timed(totals[sample], seconds), alone, 5, 0.05)


def joint_scaling(data: Path) -> None:
    places = _norway(data)
    some = dict(list(places.items())[::10])
    print(f"\nFrom {len(some)} to {len(places)} places, jointly")
    few, memory = best(partial(_totals, jp.fit_jointly, some), 2).seconds, peak_gigabytes()
    at_most("time", best(partial(_totals, jp.fit_jointly, places), 2).seconds / few, 12)
    at_most("memory", peak_gigabytes() / memory, 12)
