import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import InputError
from decomp_ensemble.combine import Outperformance


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    level = 50 + 30 * np.sin(np.arange(300) / 10)
    columns = {"seen": 1, "good": 2, "=poor$x^$": 9, "fair": 4}
    frame = pd.DataFrame({name: level + rng.normal(0, size, 300) for name, size in columns.items()}).round(3)
    return frame.set_index(pd.date_range("2025-01-13", periods=300, freq="5min", name="time"))


@pytest.fixture
def combine(cli, tmp_path):
    def run(rows, *arguments, code=0, **writing):
        rows.to_csv(tmp_path / "in.csv", **writing)
        printed = cli(
            "combine", tmp_path / "in.csv", "--actual", "seen", "--out", tmp_path / "out.csv", *arguments, code=code
        )
        return printed, None if code else pd.read_csv(tmp_path / "out.csv")

    return run


def test_it_compares_and_writes_the_one_chosen_on_validation(combine, rows, tmp_path):
    rows.iloc[-2:, 0] = np.nan  # still to come
    printed, out = combine(rows, "--plot", tmp_path / "weights.png")
    validation, test = (out[out["period"] == period] for period in ("validation", "test"))
    methods = [name for name in out.columns[4:] if not name.startswith("weight:")]
    best = (validation[methods].sub(validation["actual"], axis="index") ** 2).mean().idxmin()
    assert f"Chosen on the rows before those: {best}" in printed.out
    assert_allclose(test["combined"], test[best])
    assert_allclose(test["median"], rows.iloc[test.index, 1:].median(axis=1))
    assert out["combined"].notna().all()
    assert (test["combined"] - test["actual"]).std() < (test["mean"] - test["actual"]).std()
    assert (tmp_path / "weights.png").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("row", [140, 148, 207, 250])
def test_no_row_draws_on_an_actual_within_its_horizon(combine, rows, row):
    before = combine(rows, "--horizon", 4)[1].drop(columns="actual")
    rows.iloc[row:, 0] = rows.iloc[row:, 2]
    after = combine(rows, "--horizon", 4)[1].drop(columns="actual")
    assert_frame_equal(after[: row + 4], before[: row + 4])
    assert not after.equals(before)


def test_order_separators_and_row_numbers_make_no_difference(combine, rows):
    expected = combine(rows, "--method", "optimal")[1]["combined"]
    assert_allclose(combine(rows[::-1], "--method", "optimal", sep=";", decimal=",")[1]["combined"], expected)
    printed, out = combine(rows.reset_index(drop=True).rename_axis("t").assign(note="dry"), "--method", "optimal")
    assert_allclose(out["combined"], expected)
    assert "Passed over 't', 'note'" in printed.err


def test_events_are_scored_apart(combine, rows, tmp_path):
    (tmp_path / "games.txt").write_text("01/13/25,20:00:00,21:00:00,55892,Team\n")
    rows.loc["2025-01-13 20:00":"2025-01-13 20:55", "seen"] += 1000
    printed, _ = combine(rows, "--method", "mean", "--events", tmp_path / "games.txt")
    inside, outside = map(float, printed.out.splitlines()[-1].split()[-2:])
    assert inside == pytest.approx(1000, abs=5)
    assert outside < 5


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda rows: rows.rename(columns={"seen": "seem"}), [], "no column 'seen'. Did you mean 'seem'"),
        (lambda rows: rows[["seen", "good"]], [], "two columns of forecasts"),
        (lambda rows: rows[:10], [], "needs 20 or more"),
        (lambda rows: pd.concat([rows, rows]), [], "comes again"),
        (lambda rows: rows.assign(good=["x", *rows["good"][1:]]), [], "Column 'good' has 'x'"),
        (lambda rows: rows, ["--method", "optimum"], "Did you mean 'optimal'"),
        (lambda rows: rows, ["--additive", "--method", "median"], "a part of the signal"),
        (lambda rows: rows, ["--set", "horizon=5min"], "horizon has no bearing"),
    ],
)
def test_a_mistake_is_named(combine, rows, change, arguments, message):
    assert message in combine(change(rows), *arguments, code=2)[0].err


def test_horizons_that_overlap_are_refused_until_their_length_is_given(combine, rows):
    rng = np.random.default_rng(1)
    for name in rows.columns[1:]:
        rows[name] = rows["seen"] + np.convolve(rng.normal(size=311), np.ones(12), "valid")
    assert "Give --horizon" in combine(rows, "--method", "optimal", code=2)[0].err
    combine(rows, "--method", "optimal", "--horizon", 12)
    combiner = Outperformance().fit(rows.iloc[:, 1:], rows["seen"])
    with pytest.raises(InputError, match="Give delay"):
        combiner.backtest(rows.iloc[:, 1:], rows["seen"])
