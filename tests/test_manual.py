"""The snippets of the README and the manual work as shown. `CONTRIBUTING.md` says how to write them."""

import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
import typer.main
import yaml
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, InputError, simulate_corridor
from decomp_ensemble.cli import app
from decomp_ensemble.cli.common import configured, settings_of
from decomp_ensemble.decompose import EMD
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.settings.files import parse_overrides, read_config
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.study.plan import Designs
from decomp_ensemble.transport.signals.junction import Junction
from decomp_ensemble.validation import merged, validated
from tests.transport import test_buses, test_trains

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
SCRIPTS = {"train.py": ["train"], "reproduce.py": ["study", "paper_quick"], "ablate_imfs.py": ["study", "imf_ablation"]}
SHORT_TRAINING = {"lstm.epochs": 2, "shared.batches": 8, "correction.networks": 0, "accelerator": "cpu"}


def blocks(text, language):
    """Each fenced block, and whether it is to be run."""
    found = re.findall(rf"^(<!-- not run: .+? -->\n+)?```{language}\n((?s:.*?))^```", text, re.MULTILINE)
    return [(code, not excuse) for excuse, code in found]


def command_lines(text):
    """The arguments of each `decomp-ensemble` command in a page's shell blocks, or of a script that stands for one."""
    for code, _ in blocks(text, "sh"):
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(re.split(r" \d?>| \|", line)[0], comments=True)
            for place, word in enumerate(words):
                rest, name = words[place + 1 :], word.rpartition("/")[2]
                if name == "decomp-ensemble" and words[place - 1] != "cd" and rest:
                    yield rest
                elif name in SCRIPTS:
                    names_config = rest and not rest[0].startswith("-")
                    yield SCRIPTS[name][: 1 if names_config else 2] + rest


def check_command(arguments):
    """Parse a command, and check its preset and its settings as the command would. No data is read."""
    command, name = typer.main.get_command(app), ""
    while hasattr(command, "commands"):
        name, *arguments = arguments
        if name in ("--help", "--version"):
            return
        command = command.commands[name]
    if "--help" in arguments:
        return
    given = command.make_context(name, list(arguments)).params
    overrides, config = list(given.get("overrides") or ()), given.get("config")
    if isinstance(config, str) and "/" in config:
        config = str(ROOT / config)
    elif isinstance(config, str) and config.endswith(".yaml") and not Path(config).exists():
        config = None  # the reader's own
    if name == "study":
        keys = read_config(config) if config else {}
        Designs({key: value for key, value in keys.items() if key != "datasets"}, parse_overrides(overrides))
    elif name == "signals":
        settings = configured(config, overrides)
        validated(Junction, {key: value for key, value in settings.items() if key not in ("read", "forecaster")})
    else:
        settings_of(config, overrides)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The simulated files that snippets may read."""
    folder = tmp_path_factory.mktemp("files")
    counts = simulate_corridor(days=8, sites=2).resample("5min").sum(min_count=5).set_axis(["north", "south"], axis=1)
    speeds = (110 - counts / 10).round(1)
    counts.to_csv(folder / "counts.csv")
    counts.to_csv(folder / "flow.csv")
    speeds.to_csv(folder / "speed.csv")
    export = counts.add_suffix(" Flow").join(speeds.add_suffix(" Speed"))
    export.to_csv(folder / "export.csv", date_format="%Y-%m-%d %H:%M")
    return folder


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def prepare_trains(cli):
    records = test_trains.simulated()
    records.to_csv("records.csv", index=False)
    cli(
        "transport",
        "trains",
        "records.csv",
        "--out",
        "runs/trains",
        "--learner",
        "ridge",
        "--learner",
        "knn",
        "--repeats",
        1,
    )
    running = records.iloc[-6:].copy()
    running.loc[running.index[3:], ["arr_at", "dep_at"]] = None
    running.to_csv("running.csv", index=False)


def prepare_buses():
    shutil.copytree(ROOT / "tests/fixtures/bus_model_format_3", "runs/buses/model")
    test_buses.simulated(7).iloc[-4:-2].to_csv("today.csv")


TESTED_APART = {"extending.md", "decomposers.md"}


def run(page):
    """Run a page's Python as one script, and give the names that it defines."""
    names = {"__name__": "__main__"}
    for number, (code, runs) in enumerate(blocks(PAGES[page], "python"), 1):
        compiled = compile(code, f"{page}, block {number}", "exec")
        if runs:
            exec(compiled, names)
    return names


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name in PAGES if blocks(PAGES[name], "python") and name not in TESTED_APART])
def test_a_pages_python_runs_in_order(page, folder, cli, monkeypatch):
    initialise = Forecaster.__init__
    monkeypatch.setattr(Forecaster, "__init__", lambda self, **given: initialise(self, **merged(SHORT_TRAINING, given)))
    if page == "transport.md":
        prepare_trains(cli)
        prepare_buses()
    run(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_recipes_for_other_libraries_learn_from_causal_components(folder):
    torch.manual_seed(0)
    made = SimpleNamespace(**run("decomposers.md"))
    windows, targets = torch.tensor(made.windows), torch.tensor(made.targets)
    assert (made.network(windows) - targets).square().mean() < 0.2 * targets.var()
    assert_allclose(made.later, made.parts[800:])
    for time in made.frame.index[[0, 300, -1]]:
        assert_allclose(made.frame.loc[time, made.names], EMD(3)(made.y[:time][-made.window :])[:, -1])

    reversed_parts = made.frame[made.names].to_numpy()[:, ::-1]  # they have the same sum
    other = made.series[made.names].with_values(reversed_parts[..., None])
    changed = made.long.assign(**dict(zip(made.names, reversed_parts.T, strict=True)))
    for forecast, without in (
        (made.from_darts.values()[:, 0], made.regression.predict(6, past_covariates=other).values()[:, 0]),
        (made.from_nixtla["MLP"], made.nixtla.predict(changed)["MLP"]),
    ):
        assert abs(forecast.mean() - made.y.iloc[-3:].mean()) < 0.25 * made.y.std()
        assert abs(forecast - without).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("part", ["encoder", "decomposer"])
def test_the_examples_put_a_users_part_in_the_default_model(part, folder):
    (encoder, _), (decomposer, _) = blocks(PAGES["extending.md"], "python")
    exec(encoder if part == "encoder" else decomposer, names := {"__name__": "example"})
    model, ensemble = names["model"], fitted(names["model"]).ensemble
    if part == "encoder":
        assert all(isinstance(encoder, names["ConvEncoder"]) for encoder in ensemble.members.network.encoders)
    else:
        assert ensemble.view.decomposer.function is names["smoothing_bands"]
    assert names["forecast"].equals(model.predict(names["table"]))
    rows = model.backtest(names["table"], start=model.test_start_, baselines=True)
    assert score(rows.query("model == 'ensemble'"))["rmse"] < score(rows.query("model == 'last_value'"))["rmse"]


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name in PAGES if any(command_lines(PAGES[name]))])
def test_a_pages_commands_are_accepted(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Settings, "check_runnable", lambda self: None)  # it would import the reader's own modules
    for code, _ in blocks(PAGES[page], "yaml"):
        yaml.safe_load(code)
        if named := re.match(r"# (\w+\.yaml)\n", code):
            Path(named[1]).write_text(code, "utf-8")
    for arguments in command_lines(PAGES[page]):
        check_command(arguments)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("decomp-ensemble train a.csv --out b --set lstm.unit=3  # a comment", "no setting 'lstm.unit'"),
        ("cd x && .venv/bin/decomp-ensemble train --out b \\\n  --config cemdan", "neither a file nor a preset"),
        ("python scripts/reproduce.py --set horizn=10min", "no setting 'horizn'"),
    ],
)
def test_a_wrong_command_would_be_found(line, message):
    (arguments,) = command_lines(f"```sh\n{line}\n```\n")
    with pytest.raises(InputError, match=message):
        check_command(arguments)
