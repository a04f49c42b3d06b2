import io

import pandas as pd
import pytest

from decomp_ensemble import InputError, simulate_corridor
from decomp_ensemble.settings.files import read_config
from decomp_ensemble.study.plan import Designs


def runs(config, **overrides):
    plan = Designs(read_config(config) if isinstance(config, str) else config, overrides).plan(
        simulate_corridor(7, 1), None
    )
    return plan.runs, pd.DataFrame([run.describe() for run in plan.runs])


@pytest.fixture(scope="module")
def paper():
    return runs("paper")


@pytest.mark.slow
def test_the_papers_grid_has_each_sensible_run_once(paper):
    planned, table = paper
    assert len(planned) == len({run.key for run in planned}) == (3 + 3 * 2 * 2) * 3 * 3 * 3 * 10
    assert {(run.variant, run.settings.decomposition.residue) for run in planned} == {("", True), ("no residue", False)}
    assert set(table.query("method == 'bagging'")["combiner"]) == {"mean", "linear", "mlp"}
    assert set(table.query("method == 'eemd'")["combiner"]) == {"sum", "linear", "mlp"}
    assert set(table.query("protocol == 'lookahead'")["method"]) == {"emd", "eemd", "iceemdan"}


@pytest.mark.slow
def test_the_quick_grid_keeps_every_method_and_both_protocols(paper):
    plans = paper, runs("paper_quick")
    designs = [
        set(table[["method", "combiner", "protocol"]].replace("iceemdan", "ceemdan").itertuples(False))
        for _, table in plans
    ]
    assert designs[0] == designs[1]
    assert {run.settings.training for planned, _ in plans for run in planned} == {"apart"}


def test_a_lookahead_run_always_has_its_causal_twin():
    assert runs({"protocol": "lookahead"})[1]["protocol"].tolist() == ["causal", "lookahead"]


def test_every_ablation_has_a_control_with_as_many_members():
    planned = {run.key: run for run in runs("imf_ablation")[0]}
    controls = {run.variant: planned[run.control].settings for run in planned.values() if run.settings.method == "eemd"}
    assert {settings.method for settings in controls.values()} == {"single"}
    assert [controls[name].copies for name in ("top 5", "top 1", "no IMF 3", "no residue", "noise 0.8")] == [
        6,
        2,
        5,
        5,
        6,
    ]


def test_any_setting_can_be_an_axis_and_is_ignored_by_methods_without_it():
    table = runs({"grid": {"method": ["eemd", "single"], "decomposition": {"trials": [5, 10]}}})[1]
    assert table["variant"].tolist() == ["decomposition.trials=5", "decomposition.trials=10", ""]


def test_an_override_pins_an_axis_or_replaces_it():
    planned, table = runs("paper_quick", horizon="20min", seed=[3, 4], **{"grid.method": ["emd"], "lstm.units": 9})
    assert [set(table[axis]) for axis in ("horizon", "seed", "method")] == [{"20min"}, {3, 4}, {"emd"}]
    assert {(run.settings.lstm.units, run.settings.lstm.epochs) for run in planned} == {(9, 15)}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"gird": {"seed": [1]}}, "Did you mean 'grid'"),
        ({"grid": {"sead": [1]}}, "Did you mean 'seed'"),
        ({"grid": {"seed": []}}, "grid.seed"),
        ({"grid": ["seed"]}, "grid"),
        ({"grid": {"method": ["emd", "eemdd"]}}, "eemdd"),
        ({"per_method": {"singel": {}}}, "singel"),
        ({"variants": {"a": {"lstm.unit": 3}}}, "Did you mean 'lstm.units'"),
        ({"grid": {"horizon": ["10min", "90s"]}}, "not a whole number"),
        ({"sites": ["sim_9"]}, "no site 'sim_9'"),
    ],
)
def test_a_wrong_config_is_refused_before_any_work(config, message):
    with pytest.raises(InputError, match=message):
        runs(config)


def test_a_dry_run_lists_the_runs_and_writes_nothing(study, tmp_path):
    listed = pd.read_csv(io.StringIO(study("--dry-run", grid={"seed": [0, 1, 2]}).out))
    assert listed["seed"].tolist() == [0, 1, 2]
    assert not (tmp_path / "study").exists()


def test_controls_that_differ_in_a_setting_of_the_grid_have_a_row_each():
    _, table = runs({"method": "eemd", "control": True, "grid": {"lstm.units": [8, 16], "seed": [0, 1]}})
    assert set(table.query("method == 'single'")["variant"]) == {
        f"control, 3 on the raw window, lstm.units={units}" for units in (8, 16)
    }
