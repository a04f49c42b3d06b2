"""Demand, the controllers and short real runs in SUMO."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import InputError, errors, read_series
from decomp_ensemble.training.workers import local_workers
from decomp_ensemble.transport.signals.controllers import Adaptive, Detectors, Timetable, recent, with_oracle
from decomp_ensemble.transport.signals.demand import Period, movement_counts, simulated_counts
from decomp_ensemble.transport.signals.experiment import SignalExperiment, chosen_controllers
from decomp_ensemble.transport.signals.junction import MOVEMENTS, Junction, conflict
from decomp_ensemble.transport.signals.plans import GREEN, RED, read_plans
from decomp_ensemble.transport.signals.results import geh
from decomp_ensemble.transport.signals.rules import Rules
from decomp_ensemble.transport.signals.simulation import simulate

JUNCTION, COUNTS = Junction(), simulated_counts(5)
SHORT = ["--start", "06:00", "--end", "06:30", "--jobs", "1"]
PLANS = {"even": (20,) * 8, "long": (20, 70) * 4}


def run(counts, controllers):
    period = Period.of(counts, None, "06:00", "07:00")
    quick = {"learners": ["moving_average", "exponential_smoothing"]}
    experiment = SignalExperiment(JUNCTION, period, Timetable({}, JUNCTION, period), Rules(JUNCTION), quick)
    with local_workers(1) as workers:
        return {result.controller: result for result in experiment.run(controllers, 1, workers)}


def test_arrivals_are_exactly_the_counts_at_times_that_follow_the_seed():
    period = Period.of(COUNTS, None, "07:00", "08:00")
    assert period.start == pd.Timestamp("2025-03-07 07:00")
    assert period.before.index[-1] < period.start
    assert_array_equal([period.arrivals(1).between(at, at + 900) for at in range(0, 3600, 900)], period.counts)
    assert_array_equal(period.arrivals(1).times, period.arrivals(1).times)
    assert not np.array_equal(period.arrivals(1).times, period.arrivals(2).times)


def test_movements_are_found_under_other_spellings():
    spelled = COUNTS.rename(columns={"NBL": "Northbound Left", "EBT": "eb_thru", "WBR": "WB RT"}).assign(total=1.0)
    pd.testing.assert_frame_equal(movement_counts(spelled), COUNTS)
    with pytest.raises(InputError, match="lack the movements 'NBL'"):
        movement_counts(COUNTS.drop(columns="NBL"))


def test_detectors_continue_the_recorded_counts():
    detectors = Detectors(COUNTS[:10], 900, 3600)
    detectors.entered[:, 0] = 1
    assert_allclose(detectors.flows(-600, 300)[:2], 4 * (COUNTS.iloc[9, :2] * 2 / 3 + [300, 0]))
    detectors.entered[1099:1101, 1] = 1  # the last second before now, and the first after
    assert detectors.table(1100).index.equals(COUNTS.index[:11])
    assert detectors.table(1100).iloc[-1, :2].tolist() == [900, 1]


def test_fixed_plans_follow_the_hours_given_or_else_earlier_days():
    period = Period.of(COUNTS, None, "06:00", "08:00")
    timetable = Timetable(PLANS, Junction(hours={"06:30": "even", "22:00": "long"}), period)
    assert [timetable.name_at(second) for second in (0, 1799, 1800)] == ["long", "long", "even"]
    assert Timetable(PLANS, JUNCTION, replace(period, counts=period.counts * 9)).name_at(0) == "even"
    with pytest.raises(InputError, match="Did you mean 'even'"):
        Timetable(PLANS, Junction(hours={"06:30": "evn"}), period)


def test_the_papers_seven_combiners_run_by_default():
    wanted = "mean", "median", "optimal", "outperformance", "load_curve", "network", "xcsf"
    assert {"fixed", "actuated", "reactive", "oracle", *(f"forecast_{name}" for name in wanted)} < {
        *chosen_controllers(None)
    }


@pytest.mark.slow
def test_only_the_oracle_sees_the_future_and_sumo_never_shows_a_conflict():
    names, later = ["fixed", "actuated", "reactive", "reactive_paper", "forecast_optimal", "oracle"], COUNTS.copy()
    later.loc["2025-03-07 06:30":, ["NBL", "WBT"]] += 150
    before, after = run(COUNTS, names), run(later, names)
    for name in names:
        one, other = before[name].outcome.lights, after[name].outcome.lights
        assert np.array_equal(one[:1800], other[:1800]) == (name != "oracle")
        assert np.array_equal(one, other) == (name == "fixed")
        assert (other == GREEN).any(axis=0).all()
        for first, second in itertools.combinations(range(12), 2):
            at_once = (other[:, first] != RED) & (other[:, second] != RED)
            assert not (conflict(MOVEMENTS[first], MOVEMENTS[second]) and at_once.any())
    assert not np.array_equal(before["reactive"].outcome.lights, before["forecast_optimal"].outcome.lights)
    assert sum(rule.uses for rule in before["reactive"].rules.rules) >= 9


def test_delay_counts_vehicles_that_are_still_queued_or_could_not_enter():
    period = Period.of((COUNTS * 0).assign(EBL=600.0), None, "06:00", "06:15")
    vehicles = simulate(Junction(length=100), period, 0, lambda *_: PLANS["even"]).vehicles
    stuck = vehicles[vehicles["left"].isna()]
    assert len(vehicles) == 600
    assert 500 < len(stuck) < 560  # 15 s of green in 80 let about 75 through
    assert_allclose(stuck["delay"], 900 - stuck["due"], atol=12)
    assert 0 < (stuck["fuel"] > 0).sum() < 25  # the rest never entered


def test_the_oracle_is_blended_with_the_present_as_forecasts_are():
    period = Period.of(COUNTS, None, "07:00", "08:00")
    detectors = Detectors(period.before, period.step, period.seconds)
    for weight in (0, 0.5, 1):
        situation = with_oracle(Junction(control={"forecast_weight": weight}), period.arrivals(0), period.seconds, 900)
        assert_allclose(
            situation(0, detectors), 4 * (weight * period.counts.iloc[0] + (1 - weight) * period.before.iloc[-1])
        )


def test_a_queue_that_its_green_did_not_clear_is_measured_and_planned_for():
    period, seen = Period.of((COUNTS * 0).assign(EBL=150.0, NBT=50.0), None, "06:00", "06:15"), []
    simulate(JUNCTION, period, 0, lambda now, detectors: seen.append(detectors) or PLANS["even"])
    queues = pd.Series(seen[0].residual_queues(800, 880, 22), MOVEMENTS)
    assert 45 < queues.pop("EBL") < 85  # about 135 have come, and 15 s of green in 80 let about 70 through
    assert (queues == 0).all()

    def planned_for(weight):
        rules = Rules(junction := Junction(control={"queue_weight": weight}))
        controller = Adaptive(rules, recent(junction))
        for now in (0, 500, 720, 800):
            controller(now, seen[0])
        return controller._rule.flows[MOVEMENTS.index("EBL")]

    assert planned_for(1) > planned_for(0) + 12 * 40  # 41 vehicles wait at 800 s, to clear in five minutes


def test_the_papers_controller_runs_the_standard_plan_until_it_has_a_rule():
    detectors, flows = Detectors(COUNTS[:10], 900, 3600), np.full(12, 200.0)
    controller = Adaptive(rules := Rules(JUNCTION), lambda now, _: flows * (1 + (now >= 600)), lambda *_: PLANS["long"])
    plans = [controller(now, detectors) for now in (0, 180, 300, 600, 900)]
    assert plans == [PLANS["long"], PLANS["long"], rules.rules[0].plan, PLANS["long"], rules.rules[1].plan]


def test_geh_matches_a_case_worked_on_paper():
    assert_allclose(geh(np.array([125.0, 0]), np.array([75.0, 0])), [5, 0])


@pytest.mark.slow
def test_the_command_runs_on_simulated_counts_and_goes_on_from_its_rules(cli, tmp_path):
    names = ["--controller", "fixed", "--controller", "reactive"]
    printed = cli("transport", "signals", "--out", tmp_path, *SHORT, *names, "--seeds", 2)
    results = pd.read_csv(tmp_path / "results.csv")
    assert list(results) == ["controller", "seed", "mean_delay_s", "stops", "fuel_l"]
    assert results[["controller", "seed"]].to_numpy().tolist() == [
        ["fixed", 0],
        ["fixed", 1],
        ["reactive", 0],
        ["reactive", 1],
    ]
    assert results["mean_delay_s"].between(10, 60).all()
    assert results["fuel_l"].between(0.03, 0.15).all()
    assert (pd.read_csv(tmp_path / "flows.csv")["good_%"] >= 85).all()
    assert "simulated counts" in printed.out
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 2
    path = tmp_path / "rules" / "reactive-0.json"
    uses = sum(rule.uses for rule in Rules.load(path, JUNCTION).rules)
    cli("transport", "signals", "--out", tmp_path, *SHORT, *names[2:], "--seeds", 1, "--rules", path)
    assert sum(rule.uses for rule in Rules.load(path, JUNCTION).rules) > uses > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--day", "2030-01-01"], "no count at 2030-01-01 05:30"),
        (["--day", "2025-03-03"], "no counts from before 2025-03-03"),
        (["--start", "05:20"], "every 15min"),
        (["--start", "13:00"], "--end must be later"),
        (["--end", "noon"], "not a time of day"),
        (["--controller", "forecast_man"], "Did you mean 'forecast_mean'"),
        (["--set", "forecaster.lookbak=1h"], "Did you mean 'lookback'"),
        (["--plans", "absent.csv"], "absent.csv"),
        (["--rules", "absent.json"], "absent.json cannot be read"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, tmp_path, flags, message):
    assert message in cli("transport", "signals", "--out", tmp_path / "out", "--jobs", 1, *flags, code=2).err
    assert not (tmp_path / "out").exists()


def test_without_sumo_the_command_says_how_to_install_it(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(errors, "find_spec", lambda name: None)
    assert "pip install '.[sumo]'" in cli("transport", "signals", "--out", tmp_path, code=2).err


def test_the_real_junction_loads_as_it_is(real_data):
    plans, junction = read_plans(real_data / "junction" / "signal_plans.csv", JUNCTION)
    period = Period.of(movement_counts(read_series(real_data / "junction" / "counts.csv.gz")), None, "07:30", "08:00")
    vehicles = simulate(junction, period, 0, Timetable(plans, junction, period)).vehicles
    assert list(plans) == ["25", "28", "46", "61", "64"]
    assert vehicles["left"].notna().sum() > 0.9 * period.counts.to_numpy().sum()
