"""Coefficients that were learned without the populations, or the years, that a study scores."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from jaxpop.priors import learned

SCRIPTS = Path(__file__).parents[1] / "fits" / "priors"
sys.path.append(str(SCRIPTS))


def parser_of(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--learned",
        type=Path,
        default=Path("learned"),
        metavar="DIR",
        help="where such coefficients are kept; the first run takes about an hour",
    )
    parser.add_argument("--draws", type=int, default=300)
    return parser


def learn_without(options: argparse.Namespace, until: int | None = None) -> None:
    """From now on, know nothing of the scored populations, nor of any years after `until`."""
    folder = options.learned / ("scored" if until is None else f"until-{until}")
    arguments = ["--data", options.data, "--out", folder, "--fits", options.learned / "fits"]
    arguments += ["--leave-out", "scored"]
    stages = {learned.PATTERNS: ["patterns.py"], learned.SETTINGS: ["forecast.py", "joint.py"]}
    if until is not None:  # Only nations are scored so.
        arguments += ["--until", str(until), "--un", options.data / f"world/un/as_of_{until}"]
        stages[learned.SETTINGS].pop()
    os.environ["JAXPOP_COEFFICIENTS"] = str(folder)
    for made, scripts in stages.items():
        for script in scripts * (not (folder / made).exists()):
            subprocess.run([sys.executable, SCRIPTS / script, *arguments], check=True)
    learned.patterns.cache_clear()
    learned.settings.cache_clear()


def show(title: str, rows: dict[str, dict[str, str]]) -> None:
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(row.get(column, '') for column in columns)} |", flush=True)


def conclude(missed: list[str]) -> None:
    print(f"\nMissed: {'; '.join(missed)}." if missed else "\nEvery target is met.")
    sys.exit(bool(missed))
