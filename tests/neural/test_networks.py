"""The faster forms of the networks give what the plain torch modules do."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from decomp_ensemble.neural.inference import Lstms, is_silent, mlp
from decomp_ensemble.neural.networks import SideBySide, lstm_network, mlp_network, run, seeded, weights_of
from decomp_ensemble.neural.settings import Lstm, Mlp
from decomp_ensemble.neural.together import Batched, Together, together


def members(lengths, patch="auto"):
    with seeded(0):
        networks = [lstm_network(length, 3, Lstm(units=5, patch=patch)).eval() for length in lengths]
        for network in networks:
            torch.nn.init.normal_(network.layers[-1].weight)
    windows = [np.random.default_rng(number).normal(50, 9, (150, length)) for number, length in enumerate(lengths)]
    for number, (network, own) in enumerate(zip(networks, windows, strict=True)):
        network.adapt(own, number, 2.0 + number)
    return networks, windows


def test_numpy_runs_lstms_of_mixed_shapes_as_torch_does():
    networks, windows = members([25, 24, 7, *[25] * 26])
    torch.nn.init.zeros_(networks[1].layers[-1].weight)
    weights = [weights_of(network) for network in networks]
    assert [is_silent(own) for own in weights[:3]] == [False, True, False]
    assert_allclose(Lstms(weights)(windows), list(map(run, networks, weights, windows)), rtol=1e-10)


def test_numpy_runs_the_mlp_as_torch_does():
    network, inputs = mlp_network(4, Mlp()), np.random.default_rng(0).normal(50, 9, (30, 4))
    torch.nn.init.normal_(network.layers[-1].weight)
    network.adapt(inputs, 1.0, 3.0)
    weights = weights_of(network)
    assert_allclose(mlp(weights, inputs), run(network, weights, inputs), rtol=1e-10)


def test_batched_members_have_the_forecasts_gradients_and_weights_of_separate_ones():
    networks, windows = members([25] * 3)
    inputs = [torch.tensor(own, dtype=torch.float32) for own in windows]
    batched, plain = together(networks, 0.5).eval(), Together(networks, 0.5)
    assert isinstance(batched, Batched)
    assert_allclose(batched(*inputs).detach(), plain(*inputs).detach(), atol=1e-5)
    for network in (batched, plain):
        network(*inputs).square().mean().backward()
        torch.optim.SGD(network.parameters(), 0.1).step()
    for ours, theirs in zip(batched.weights(), plain.weights(), strict=True):
        assert list(ours) == list(theirs)
        for name in ours:
            assert_allclose(ours[name], theirs[name], atol=1e-5)


@pytest.mark.parametrize(("lengths", "patch"), [([24], "auto"), ([24, 12], "auto"), ([24, 24], None)])
def test_members_that_are_alone_unlike_or_long_are_not_batched(lengths, patch):
    assert isinstance(together(members(lengths, patch)[0], 1), Together)


def test_networks_side_by_side_see_only_their_inputs_and_store_as_their_mean():
    network = SideBySide(np.array([[1, 1, 0], [0, 1, 1]]), 4)
    torch.nn.init.ones_(network.output)
    inputs = torch.randn(50, 3)
    answers, moved = network(inputs).detach(), network(inputs + torch.tensor([0, 0, 5])).detach()
    assert torch.equal(answers[:, 0], moved[:, 0])
    assert not torch.equal(answers[:, 1], moved[:, 1])
    hidden, bias, output = network.arrays()
    assert_allclose(np.maximum(inputs.numpy() @ hidden + bias, 0) @ output, answers.mean(dim=1), atol=1e-5)
