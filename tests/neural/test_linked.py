import numpy as np
import torch
from numpy.testing import assert_allclose

from decomp_ensemble.neural import linked
from decomp_ensemble.neural.settings import Lstm


def example(length=10):
    rng = np.random.default_rng(0)
    shapes = (7, 3, length), (7, 5), (7, 2, 4)
    inputs = linked.Inputs(rng.integers(4, size=7), *(rng.normal(size=own) for own in shapes), rng.random((7, 2)))
    weights = linked.initial(inputs, 2, Lstm(units=6), rng) | linked.initial_series(rng.random((4, 2)), rng)
    return {name: own + rng.normal(0, 0.1, own.shape) for name, own in weights.items()}, inputs


def test_numpy_and_torch_give_the_same_answers():
    weights, inputs = example()
    tensors = {name: torch.tensor(own) for name, own in weights.items()}
    assert_allclose(linked.forward(tensors, linked.Inputs(*map(torch.tensor, inputs))), linked.forward(weights, inputs))


def test_each_member_is_torchs_lstm():
    weights, inputs = example(12)
    doubled = np.repeat([1, 1, 0.5, 1], 6)  # the candidate's tanh is held as a sigmoid of twice the argument
    for member, ours in enumerate(linked._last_states(weights, inputs.sequences)):
        fed, kept, [bias] = (weights[f"lstm.{name}"][member] * doubled for name in ("fed", "kept", "bias"))
        lstm = torch.nn.LSTM(3, 6, batch_first=True).double()
        lstm.load_state_dict(
            dict(zip(lstm.state_dict(), map(torch.tensor, (fed.T, kept.T, bias, 0 * bias)), strict=True))
        )
        assert_allclose(ours, lstm(torch.tensor(inputs.sequences[:, member].reshape(7, 4, 3)))[0][:, -1].detach())


def test_a_link_that_is_absent_is_all_but_unheeded():
    weights, inputs = example()
    inputs.presence[:] = 1, 0
    moves = [
        np.abs(linked.forward(weights, inputs._replace(linked=inputs.linked + shift)) - linked.forward(weights, inputs))
        for shift in np.eye(2)[..., None]
    ]
    assert moves[1].mean() < 0.02 * moves[0].mean()
