"""Parquet, polars, xarray and ArviZ."""

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp


def test_parquet_is_written_as_csv_is_and_reads_back(denmark_fit, run, tmp_path):
    pytest.importorskip("pyarrow")
    denmark_fit.save("fit")
    for name in ("f.csv", "f.parquet", "f.parquet"):
        assert run(f"forecast fit --to 2020 --draws 0 --out {name}")[0] == 0
    for stem in ("f", "f_indicators"):
        found, wanted = pd.read_parquet(f"{stem}.parquet"), pd.read_csv(f"{stem}.csv")
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False)
    pd.testing.assert_frame_equal(jp.read_table("f.parquet"), jp.read_table("f.csv"))
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "f.parquet").read_bytes()[:999])
    with pytest.raises(jp.InputError, match=r"cut\.parquet: the Parquet file is damaged"):
        jp.read_table("cut.parquet")


@pytest.mark.parametrize("name", ["f.xls", "f.json", "f.csv.gz", "f.tsv"])
def test_an_extension_that_is_not_written_is_refused(run, tmp_path, name):
    code, _, said = run(f"forecast fit --to 2020 --out {name}")
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert "writes .csv, .xlsx or .parquet" in said


def test_a_polars_frame_is_read():
    columns = {"year": [2020, 2020], "age": ["0-64", "65+"], "value": [80, 20]}
    frame = pytest.importorskip("polars").DataFrame(columns)
    for table in (frame, frame.lazy()):
        assert jp.read_table(table)[["age", "value"]].to_numpy().tolist() == [[0, 80], [65, 20]]


def test_named_axes_pick_the_rows_of_the_tables(future):
    pytest.importorskip("xarray")
    found, where = future.to_xarray(), {"time": 2015, "sex": "male", "age": 30}
    row = future.to_frame().query("year == 2015 and sex == 'male' and age == 30").iloc[0]
    assert found["value"].sel(where) == row["value"]
    assert found["value_draws"].sel(where).quantile(0.9).item() == pytest.approx(row["upper_80"])
    np.testing.assert_allclose(found["value_draws"].sum(["sex", "age"]), found["total_draws"])
    deaths = future.solution.to_xarray()["deaths"].sel(period=2015).sum()
    assert deaths.item() == pytest.approx(found["deaths"].sel(time=2015).item())


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_a_posterior():
    draws = np.random.default_rng(0).normal([0, 5], size=(4, 200, 2))
    posterior = jp.Posterior(draws, pd.DataFrame(index=["a.level", "a.slope"]), 0)
    summary = pytest.importorskip("arviz").summary(posterior.to_xarray())
    assert float(summary.loc["a.slope", "mean"]) == pytest.approx(draws[..., 1].mean(), abs=0.05)
