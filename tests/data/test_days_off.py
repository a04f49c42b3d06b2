import datetime
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster
from decomp_ensemble.data.calendars.days_off import LESSER_DAY_OFF, DaysOff, region_code
from decomp_ensemble.forecaster import fitted
from tests import quick

BASE = {"learners": [], "correction.networks": 0, "horizon": "15min"}


def test_every_code_of_the_package_is_taken_in_any_case():
    parts = holidays.list_supported_countries(include_aliases=False)
    for code in [
        f"{country}-{part}" for country, subdivisions in parts.items() for part in subdivisions if part != part.upper()
    ]:
        assert region_code(code) == region_code(code.lower()) == code
    assert [region_code(given) for given in ("au-vic", "cz", False)] == ["AU-VIC", "CZ", "NO"]


@pytest.mark.parametrize(
    ("region", "year", "weekend"),
    [("CZ", 2024, (5, 6)), ("IL", 2024, (4, 5)), ("SA", 2024, (5, 4)), ("IR", 2024, (4,)), ("AE", 2020, (5, 4))],
)
def test_the_weekend_is_the_countrys_own(region, year, weekend):
    assert DaysOff.of(region, datetime.date(year, 6, 15)).weekend == weekend


def test_a_week_that_starts_on_sunday_is_forecast_as_well_and_a_stored_model_keeps_its_own(tmp_path):
    table = quick.corridor(days=10).iloc[:, :1]
    table.index += pd.Timestamp("2025-07-07") - table.index[0].normalize()  # a Monday, with no holiday near
    earlier = table.set_axis(table.index - pd.Timedelta(days=1))
    expected = Forecaster(**BASE).fit(table).backtest(table, start=None)["forecast"]
    Forecaster(**BASE, holidays="IL").fit(earlier).save(tmp_path)
    model = Forecaster.load(tmp_path)
    assert_allclose(model.backtest(earlier, start=None)["forecast"], expected)


def test_a_model_of_a_format_that_stored_no_weekend_keeps_saturday_and_sunday():
    model = Forecaster.load(Path(__file__).parents[1] / "fixtures/format_2/corrected_emd_groups")
    assert fitted(model).memory.days_off.weekend == (5, 6)


def test_a_weekend_day_that_is_officially_worked_is_a_working_day():
    days = np.array(["2024-09-22", "2024-09-29", "2024-10-01"], "datetime64[D]").astype(int)
    usual, worked, holiday = DaysOff.of("CN", datetime.date(2024, 9, 1)).kinds(days)
    assert worked < LESSER_DAY_OFF < usual < holiday
