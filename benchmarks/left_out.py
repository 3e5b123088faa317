"""Coefficients that were learned without the populations, or the years, that a study scores."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from jaxpop.priors import learned

SCRIPTS = Path(__file__).parents[1] / "fits" / "priors"
sys.path.append(str(SCRIPTS))
# The scored panels of places, dealt by the alphabet. Each half is scored by a set of coefficients
# that knows the other half. Nations are scored by the first.
FOLDS = (
    ("australia", "colorado", "france", "sweden_municipalities"),
    ("california", "england", "japan", "upper_austria"),
)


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
        help="where such coefficients are kept; the first run takes over an hour",
    )
    parser.add_argument("--draws", type=int, default=300)
    return parser


def learn_without(
    options: argparse.Namespace, until: int | None = None, panel: str = FOLDS[0][0]
) -> None:
    """From now on, know nothing of the scored nations, of `panel`, or of years after `until`."""
    fold = next(at for at, own in enumerate(FOLDS) if panel in own)
    name, left_out, scripts = f"fold-{fold}", FOLDS[fold], ["patterns", "forecast", "joint"]
    # A fit knows the age patterns, and so the years that they were learned from.
    fits = options.learned / ("fits" if until is None else f"fits-until-{until}")
    arguments = ["--data", options.data, "--fits", fits]
    if until is not None:  # Only nations are scored so.
        name, left_out, scripts = f"until-{until}", sum(FOLDS, ()), scripts[:-1]
        arguments += ["--until", str(until), "--un", options.data / f"world/un/as_of_{until}"]
    folder, unfinished = options.learned / name, options.learned / f"{name}.part"
    if not folder.exists():
        os.environ["JAXPOP_COEFFICIENTS"] = str(unfinished)
        arguments += ["--out", unfinished, "--leave-out", "scored", *left_out]
        for script in scripts:
            subprocess.run([sys.executable, SCRIPTS / f"{script}.py", *arguments], check=True)
        unfinished.rename(folder)
    os.environ["JAXPOP_COEFFICIENTS"] = str(folder)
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
