"""Running one period under each controller, with the same seeds and arrivals."""

import copy
import logging
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from ...combine.catalogue import COMBINERS
from ...errors import InputError, check_choice
from ...forecaster import Forecaster
from ...learners.smoothers import SMOOTHERS
from ...training.child import Failure
from ...training.workers import Task, Workers, run_tasks
from ...validation import merged
from .controllers import Adaptive, Timetable, recent, with_forecasts, with_oracle
from .demand import Period
from .junction import Junction
from .rules import Rules
from .simulation import Outcome, simulate

log = logging.getLogger(__name__)

FIXED, ACTUATED, PAPER, REACTIVE, ORACLE = PLAIN = "fixed", "actuated", "reactive_paper", "reactive", "oracle"
FORECAST, OURS = "forecast_", "default"

# Sommer et al., Table 3
_COMBINERS_IN_PAPER = ("mean", "median", "outperformance", "optimal", "load_curve", "network", "xcsf")
_SMOOTHED = {"method": "single", "training": "apart", "learners": list(SMOOTHERS), "split.validation": 0.45}


def chosen_controllers(names: Sequence[str] | None) -> list[str]:
    """The controllers to run. By default: the paper's, the default forecaster, and the five without one."""
    for name in names or ():
        check_choice("--controller", name, [*PLAIN, *(FORECAST + combiner for combiner in (OURS, *COMBINERS))])
    if names:
        return list(dict.fromkeys(names))
    combiners = [name for name in _COMBINERS_IN_PAPER if name != "xcsf" or find_spec("xcsf")]
    if "xcsf" not in combiners:
        log.warning("forecast_xcsf is left out. To include it, install the 'xcsf' extra: pip install '.[xcsf]'.")
    return [*PLAIN, *(FORECAST + name for name in (*combiners, OURS))]


@dataclass(frozen=True)
class SignalRun:
    controller: str
    seed: int
    outcome: Outcome
    rules: Rules | None


@dataclass(frozen=True)
class SignalExperiment:
    junction: Junction
    period: Period
    timetable: Timetable
    rules: Rules  # those that each adaptive run starts with
    forecasting: Mapping[str, Any]  # the user's settings for every forecaster

    def run(self, controllers: Sequence[str], seeds: int, workers: Workers) -> list[SignalRun]:
        forecasters = {name: self._forecaster(name) for name in controllers if name not in PLAIN}
        with tempfile.TemporaryDirectory() as temporary:
            folder, days = Path(temporary), self.period.earlier_days
            _run_all(
                {f"trained {name}": partial(_train, model, days, folder / name) for name, model in forecasters.items()},
                workers,
            )
            pairs = [(name, seed) for name in controllers for seed in range(seeds)]
            return _run_all(
                {
                    f"ran {name}, seed {seed}": partial(self._simulate, name, seed, folder / name)
                    for name, seed in pairs
                },
                workers,
            )

    @property
    def _horizon(self) -> int:
        """The forecast horizon, in steps of the counts."""
        return -(-self.junction.control.seconds("interval") // self.period.step)

    def _forecaster(self, controller: str) -> Forecaster:
        steps, combiner = self._horizon, controller.removeprefix(FORECAST)
        design, named = ({}, {}) if combiner == OURS else (_SMOOTHED, {"combiner": combiner})
        spans = {"lookback": f"{12 * steps} steps", "horizon": f"{steps} steps", "split.test": 0}
        forecaster = Forecaster(**merged({"adapt": False}, design, spans, self.forecasting, named))
        forecaster.settings.check_runnable()
        return forecaster

    def _simulate(self, controller: str, seed: int, model: Path) -> SignalRun:
        junction, period = self.junction, self.period
        if controller in (FIXED, ACTUATED):
            plans = self.timetable if controller == FIXED else self.timetable.plans.values()
            return SignalRun(controller, seed, simulate(junction, period, seed, plans), None)
        if controller in (REACTIVE, PAPER):
            situation = recent(junction)
        elif controller == ORACLE:
            situation = with_oracle(junction, period.arrivals(seed), period.seconds, self._horizon * period.step)
        else:
            settings = self._forecaster(controller).settings
            trusted = [
                choice.source() for choice in (*settings.learners, settings.network) if choice and ":" in choice.name
            ]
            situation = with_forecasts(junction, Forecaster.load(model, trusted=trusted))
        rules = copy.deepcopy(self.rules)
        standard = self.timetable if controller == PAPER or junction.control.wait_for_plans else None
        return SignalRun(
            controller, seed, simulate(junction, period, seed, Adaptive(rules, situation, standard)), rules
        )


def _train(forecaster: Forecaster, days: pd.DataFrame, folder: Path) -> None:
    package = logging.getLogger(__name__.partition(".")[0])
    level = package.level
    package.setLevel(max(level, logging.WARNING))  # a line for each movement would drown the progress
    try:
        forecaster.fit(days, progress=False).save(folder)
    except InputError as error:
        raise InputError(f"{folder.name} cannot be trained on the days before the period. {error}") from None
    finally:
        package.setLevel(level)


def _run_all(work: Mapping[str, Callable[[], Any]], workers: Workers) -> list[Any]:
    """Run the functions on the workers, and return their results in order. Each one's key is logged when it ends."""
    done: dict[Any, Any] = {}
    for task, outcome in run_tasks([Task(name, function) for name, function in work.items()], workers):
        if isinstance(outcome, Failure):
            raise RuntimeError(outcome.details) if outcome.details else InputError(outcome.message)
        done[task.family] = outcome
        log.info("[%d/%d] %s", len(done), len(work), task.family)
    return [done[name] for name in work]
