import re
from pathlib import Path

import pytest

from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted

PAGE = (Path(__file__).parents[1] / "docs/extending.md").read_text("utf-8")
ENCODER, DECOMPOSER = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("example", [ENCODER, DECOMPOSER], ids=["encoder", "decomposer"])
def test_the_examples_put_a_users_part_in_the_default_model(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(example, names := {"__name__": "example"})
    model, ensemble = names["model"], fitted(names["model"]).ensemble
    if example is ENCODER:
        assert all(isinstance(encoder, names["ConvEncoder"]) for encoder in ensemble.members.network.encoders)
    else:
        assert ensemble.view.decomposer.function is names["smoothing_bands"]
    assert names["forecast"].equals(model.predict(names["table"]))
    rows = model.backtest(names["table"], start=model.test_start_, baselines=True)
    assert score(rows.query("model == 'ensemble'"))["rmse"] < score(rows.query("model == 'last_value'"))["rmse"]
