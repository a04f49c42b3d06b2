from pandas.testing import assert_frame_equal

from decomp_ensemble import simulate_corridor


def test_the_corridor_is_seeded():
    assert_frame_equal(simulate_corridor(2, seed=1), simulate_corridor(2, seed=1))
    assert not simulate_corridor(2, seed=1).equals(simulate_corridor(2, seed=2))


def test_the_corridor_is_lifelike():
    table = simulate_corridor(28)
    assert 0 < table.isna().to_numpy().mean() < 0.02
    assert table.min().min() >= 0
    first = table["sim_1"]
    by_hour = first.groupby([first.index.day_of_week >= 5, first.index.hour]).mean()
    assert by_hour[False, 7] > 2 * by_hour[True, 7]
    assert by_hour[False, 17] > 10 * by_hour[False, 2]
    changes = table - table.rolling(15, center=True).mean()
    echo = {lag: changes["sim_2"].corr(changes["sim_1"].shift(lag)) for lag in range(-6, 7)}
    assert 2 <= max(echo, key=echo.get) <= 4


def test_every_incident_clears_so_that_no_working_day_loses_its_peak():
    for seed in range(20):
        hours = simulate_corridor(8, 2, seed).resample("h").sum()
        peaks = hours[hours.index.day_of_week < 5].resample("B").max()
        assert (peaks.min() > 0.6 * peaks.max()).all()
