"""`jaxpop fit --by --joint`.

DIR/joint.json, joint.npz   the places
DIR/places.csv              each place's outcome and deviations, for a spreadsheet
DIR/fitted.csv              every place's rows, behind a `place` column
DIR/fitted_total.csv        the whole's rows
DIR/fitted_groups.csv       the sums that stood among the places, for `--groups`

The other files are those that `jaxpop fit` writes for the whole.
"""

import warnings
from pathlib import Path

import pandas as pd

from jaxpop._files import staged
from jaxpop.cli.inputs import JointInputs
from jaxpop.cli.outputs import summary, write_summary
from jaxpop.cli.ownership import GROUPS, REPORT, in_the_way_of_a_fit, refuse_to_replace
from jaxpop.cli.places import is_writer, report
from jaxpop.cli.progress import progress, say
from jaxpop.data import write_csv
from jaxpop.errors import ConvergenceWarning, FitWarning
from jaxpop.fitting.joint.fit import fit_jointly
from jaxpop.fitting.joint.result import JointFit, misfits_of
from jaxpop.report import write_report


def fit_and_write(given: JointInputs, out: Path) -> bool:
    """Returns whether the fit converged with every place in it."""
    refuse_to_replace(in_the_way_of_a_fit(out, joint=True))
    with staged(out) as scratch:
        result = run_joint_fit(given)
        if not is_writer():
            return True
        with progress("Writing the results"):
            write_joint_fit(result, scratch)
            write_report(result, scratch / REPORT)
    if not result.groups:
        (out / GROUPS).unlink(missing_ok=True)
    report(result.left_out)
    print(result.summary())
    if result.warnings:
        say("Warning: do not rely on this fit before you have read the warnings above.")
    print(f"Wrote {out}: open {out / REPORT}")
    return result.converged and not result.left_out


def run_joint_fit(given: JointInputs) -> JointFit:
    title = f"Compiling and fitting {len(given.places):,} places"
    with progress(title, unit="steps") as done, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The summary and exit code say it.
        warnings.simplefilter("ignore", FitWarning)
        return fit_jointly(given.places, whole=given.whole, moves=given.moves, progress=done)


def write_joint_fit(result: JointFit, folder: Path) -> None:
    result.save(folder)
    fitted = result.to_frame()
    write_csv(fitted, folder / "fitted.csv")
    write_csv(result.whole.to_frame().loc[:, fitted.columns[1:]], folder / "fitted_total.csv")
    write_csv(result.whole.rates(), folder / "rates.csv")
    write_csv(_outcomes(result), folder / "places.csv")
    if result.groups:
        members = [(place, name) for name, places in result.groups.items() for place in places]
        write_csv(pd.DataFrame(members, columns=pd.Index(["place", "group"])), folder / GROUPS)
    own = {"relative_error": result.relative_error, "warnings": result.warnings}
    own |= {"places": result.places, "left_out": result.left_out}
    own["notes"] = (*result.whole.notes, *result.notes)
    write_summary(summary(result.whole) | own, folder)


def _outcomes(result: JointFit) -> pd.DataFrame:
    table = result.deviations().assign(status=result.whole.status, converged=result.converged)
    table["message"] = table["place"].map(misfits_of(result).get)
    failed = pd.DataFrame(result.left_out.items(), columns=pd.Index(["place", "message"]))
    if len(failed):
        table = pd.concat([table, failed.assign(status="failed", converged=False)])
    first = ["place", "status", "converged", "relative_error"]
    return table.loc[:, [*first, *table.columns.drop(first)]]
