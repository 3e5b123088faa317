"""What a run leaves behind: side files, scratch folders and limits on threads."""

import shutil
import subprocess
import sys
import threading
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxpop as jp
from jaxpop._files import staged
from jaxpop._runtime.threads import one_blas_thread

JOINT = Path(__file__).parents[1] / "surface/fits/joint-v1"


@pytest.fixture
def joint(tmp_path):
    return shutil.copytree(JOINT, tmp_path / "fit")


def test_side_files_of_an_earlier_forecast_go_and_a_users_stay(jaxpop, joint, tmp_path):
    place, out = jp.load(joint).places[0], tmp_path / "next.csv"
    (tmp_path / "districts.csv").write_text(f"place,group\n{place},West\n", "utf-8")
    (tmp_path / "next_moves.csv").write_text("mine")
    flags = {"to": 2028, "draws": 0, "out": out}
    first = jaxpop(
        "forecast", joint, groups=tmp_path / "districts.csv", scenario="epidemic", **flags
    )
    assert (first.code, len(list(tmp_path.glob("next*")))) == (0, 10)
    assert jaxpop("forecast", joint, **flags).code == 0
    left = {path.stem.removeprefix("next") for path in tmp_path.glob("next*")}
    assert left == {"", "_indicators", "_total", "_total_indicators", "_moves"}


def test_one_places_projection_is_set_beside_that_place(jaxpop, joint, tmp_path):
    place, people = jp.load(joint).deviations().iloc[0][["place", "people"]]
    projection, out = tmp_path / "office.csv", tmp_path / "next.csv"
    table = pd.DataFrame({"place": place, "year": [2027, 2028], "value": people})
    table.to_csv(projection, index=False)
    assert jaxpop("forecast", joint, to=2028, draws=0, compare=projection, out=out).code == 0
    found = pd.read_csv(tmp_path / "next_comparison.csv")
    assert set(found["place"]) == {place}
    assert found["value"].tolist() == pytest.approx([people] * 2, rel=0.05)
    table.drop(columns="place").to_csv(projection, index=False)
    unnamed = jaxpop("forecast", joint, to=2028, draws=0, compare=projection, out=out)
    assert "which place it is of" in unnamed.out


@pytest.mark.parametrize("name", ["joint.npz", "joint.json", "fit.npz", "fit.json"])
def test_a_joint_fit_that_lacks_a_file_names_it(jaxpop, joint, tmp_path, name):
    (joint / name).unlink()
    found = jaxpop("forecast", joint, to=2028, out=tmp_path / "next.csv")
    assert (found.code, f"{name} is missing" in found.err) == (2, True)


@pytest.mark.skipif(sys.platform == "win32", reason="there, such folders go after a day")
def test_a_killed_runs_folder_goes_and_a_live_runs_stays(tmp_path):
    dying = (
        "import os, sys; from jaxpop._files import staged\nwith staged(sys.argv[1]): os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", dying, tmp_path], check=False)
    (dead,) = tmp_path.iterdir()
    with staged(tmp_path) as live, staged(tmp_path):
        assert (dead.exists(), live.exists()) == (False, True)
    assert list(tmp_path.iterdir()) == []


def test_overlapping_calls_give_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    started, finish = threading.Event(), threading.Event()
    other = threading.Thread(target=one_blas_thread(lambda: (started.set(), finish.wait())))
    with threadpool_limits(2, "blas"):
        during = one_blas_thread(lambda: (other.start(), started.wait(), threads()))()[-1]
        finish.set()
        other.join()
        assert (during, threads()) == ({1}, {2})


def test_no_row_of_a_workbook_is_higher_than_excel_allows(tmp_path):
    jp.write_workbook({"Notes": pd.DataFrame({"item": ["word " * 2000]})}, tmp_path / "notes.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "notes.xlsx").active
    assert 400 < sheet.row_dimensions[2].height <= 409


def test_the_version_is_not_that_of_the_earlier_releases():
    assert jp.__version__ != "0.1.0"
