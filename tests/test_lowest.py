"""One short walk through the product. `scripts/test_lowest.sh` also takes it with the lowest versions allowed."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, read_series
from tests import quick

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("training", "unit"), [("shared", "us"), ("apart", "s")])
def test_a_zoned_index_of_any_unit_is_fitted_loaded_updated_and_forecast(table, tmp_path, training, unit):
    zoned = table.set_axis(pd.date_range("2025-10-20", periods=len(table), freq="5min", tz="Europe/Prague", unit=unit))
    model = quick.forecaster(training=training, method="wavelet", split={"test": 0}).fit(zoned[:1500])
    expected = model.backtest(zoned[:2000], quantiles=[0.9]).groupby("site").last()[["forecast", "upper", "q0.9"]]
    model.save(tmp_path)
    for rows in (zoned[1500:1900], zoned[1900:1901], zoned[1901:1950]):
        Forecaster.load(tmp_path).update(rows).save(tmp_path)
    assert_allclose(Forecaster.load(tmp_path).predict(zoned[1950:2000], quantiles=[0.9])[list(expected)], expected)


@pytest.mark.parametrize("name", ["counts.xlsx", "counts.parquet"])
def test_the_commands_read_train_and_report(cli, table, tmp_path, name):
    file, rows = tmp_path / name, table[:1440].reset_index()
    (rows.to_excel if name.endswith("xlsx") else rows.to_parquet)(file, index=False)
    method = ["--set", "method=single", "--set", "holidays=CZ"]
    cli("train", file, "--site", "sim_1", "--out", tmp_path, *quick.FLAGS, *method)
    assert "sim_1" in (tmp_path / "report.html").read_text("utf-8")
    assert cli("forecast", tmp_path / "model", file).out.startswith("site,origin")


def test_a_wide_file_and_nanoseconds_in_a_repeated_hour_are_read(tmp_path):
    times = pd.date_range("2025-10-26", periods=24, freq="15min", tz="Europe/Prague", unit="ns", name="time")
    frame = pd.DataFrame({f"s{site}": range(site, site + 24) for site in range(40)}, times)
    frame.to_csv(tmp_path / "wide.csv")
    for source in (tmp_path / "wide.csv", frame.reset_index()):
        table = read_series(source)
        assert list(table.index) == list(times)
        assert_allclose(table, frame)
