"""Time and memory of reading, at one and ten million rows, beside `pandas.read_csv`.

    python benchmarks/reading.py [MILLIONS ...]

The table has many regions of 10 years, two sexes and 100 ages. Each task runs in a process of its
own. The script fails if time or memory per row is over 1.5 times as high at the largest size as at
the smallest, or if the time per column grows as much from 2,020 columns to 10,100.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpop.data import read_places, read_table

ROWS_PER_REGION = 10 * 2 * 100
TASKS = {
    "pandas.read_csv": pd.read_csv,
    "read_table, one region": lambda path: read_table(path, place="Region 7"),
    "read_places, every region": lambda path: read_places(path, by="region"),
}


def write_table(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    labels = [
        f"{year},{sex},{age}"
        for year in range(2010, 2020)
        for sex in ("female", "male")
        for age in range(100)
    ]
    with path.open("w") as stream:
        stream.write("region,year,sex,age,population\n")
        for region in range(rows // ROWS_PER_REGION):
            counts = rng.uniform(0, 50_000, ROWS_PER_REGION).tolist()
            stream.writelines(
                f"Region {region},{label},{count:.2f}\n"
                for label, count in zip(labels, counts, strict=True)
            )


def seconds_per_column(path: Path, years: int) -> float:
    """A table of five regions, with a column for each year, sex and age."""
    names = [
        f"Population {year} {sex} aged {age}"
        for year in range(1970, 1970 + years)
        for sex in ("male", "female")
        for age in range(101)
    ]
    counts = np.random.default_rng(0).integers(0, 50_000, (5, len(names)))
    regions = pd.Index([f"Region {at + 5}" for at in range(5)], name="region")
    pd.DataFrame(counts, regions, names).to_csv(path)
    seconds = measure("read_table, one region", path)[0]
    print(f"{len(names):,} columns take {seconds:.1f} seconds.")
    return seconds / len(names)


def measure(task: str, path: Path) -> tuple[float, float]:
    """Seconds of processor time, and peak memory in MB."""
    command = [sys.executable, __file__, "--task", task, str(path)]
    seconds, memory = subprocess.run(command, check=True, capture_output=True).stdout.split()
    return float(seconds), float(memory)


def run_task(task: str, path: str) -> None:
    start = time.process_time()
    TASKS[task](path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3))


def main(millions: list[float]) -> int:
    per_row: dict[str, list[np.ndarray]] = {task: [] for task in TASKS}
    print("| rows | task | seconds | times pandas | peak MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for size in sorted(millions):
            write_table(path := Path(folder) / "regions.csv", int(size * 1e6))
            results = {task: measure(task, path) for task in TASKS}
            for task, (seconds, memory) in results.items():
                ratio = seconds / results["pandas.read_csv"][0]
                print(f"| {size:g} million | {task} | {seconds:.1f} | {ratio:.1f} | {memory:.0f} |")
                per_row[task].append(np.array([seconds, memory]) / size)
        print()
        few, many = (seconds_per_column(Path(folder) / "wide.csv", years) for years in (10, 50))
    growth = max((costs[-1] / costs[0]).max() for costs in list(per_row.values())[1:])
    print(f"\nThe cost per row changes by a factor of at most {growth:.2f}.")
    return int(max(growth, many / few) > 1.5)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--task"]:
        run_task(*sys.argv[2:])
    else:
        sys.exit(main([float(size) for size in sys.argv[1:]] or [1, 10]))
