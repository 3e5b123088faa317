"""Time jaxpop beside its rivals on the same work, after checking that their answers agree.

    python benchmarks/speed --data DIR [GROUP ...]

Each group runs in a process of its own with no compilation cache, so that its compile time and
peak memory are its own. The exit code is 1 if answers disagree; a missed target is only reported.
"""

import argparse
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

GROUPS = {
    "demo": "waiting",
    "towns": "waiting",
    "shapes": "waiting",
    "brazil": "waiting",
    "long_fits": "waiting",
    "joint": "waiting",
    "joint_scaling": "waiting",
    "ensemble": "ensembles",
    "leapfrog": "projections",
    "gradient": "fits",
    "default_fit": "fits",
    "refits": "fits",
    "places": "places",
    "default_places": "places",
    "million": "limits",
    "checkpoints": "limits",
    "scaling": "limits",
}
NEED_DATA = ("towns", "long_fits", "joint", "joint_scaling", "gradient", "default_fit", "refits")
NEED_DATA += ("shapes", "brazil")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--data", type=Path, help="the publishers' files, as in docs/papers.md")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)}")
    if given.inside:
        (name,) = given.groups
        group = getattr(import_module(GROUPS[name]), name)
        group(*[given.data] * (name in NEED_DATA))
        return 0

    failed = False
    for name in given.groups or GROUPS:
        if name in NEED_DATA and given.data is None:
            print(f"\n{name}: skipped, it needs --data")
            continue
        command = [sys.executable, str(Path(__file__).parent), name, "--inside"]
        command += [f"--data={given.data}"] * (given.data is not None)
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        failed |= subprocess.run(command, env=environment).returncode != 0
    return int(failed)


sys.exit(main())
