"""The modules do what their equations say."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from decomp_ensemble.members.base.correction import ParallelMlps
from decomp_ensemble.members.encoders import ENCODERS
from decomp_ensemble.members.shared.network import ModelSpec, NeighbourAttention, SeededDropout
from decomp_ensemble.training.weights import seeded

SIZES = {"sites": 4, "members": 2, "lookback": 23, "horizon": 3, "context_features": 5, "neighbour_features": 4}
SIZES |= {"neighbours": 2, "units": 6, "patch": 2, "embedding": 3, "attention_heads": 2, "width": 8, "block_width": 8}
SPEC = ModelSpec(**SIZES, blocks=1, input_dropout=0, block_dropout=0)


@pytest.mark.parametrize("name", ENCODERS)
def test_an_encoder_reads_every_sample_of_its_own_row_and_no_other_row(name):
    with seeded(0):
        encoder, windows = (
            ENCODERS[name](23, 2, 6).double(),
            torch.randn(3, 23, dtype=torch.float64, requires_grad=True),
        )
    states = encoder(windows)
    assert states.shape == (3, 6)
    (states[0].square().sum() + 0 * windows.sum()).backward()
    assert (windows.grad[0] != 0).all() == (name != "none")
    assert not windows.grad[1:].any()


def test_attention_is_a_weighted_mean_that_all_but_leaves_out_a_silent_neighbour():
    attention, neighbours = NeighbourAttention(SPEC), torch.tensor([[[1.0], [5.0]]])
    attention.logits.data[2] = torch.tensor([[0, np.log(3)], [0, 0]])
    assert_allclose(attention(torch.tensor([2]), neighbours, torch.ones(1, 2)).detach(), [[4, 3]], rtol=1e-6)
    assert_allclose(attention(torch.tensor([2]), neighbours, torch.tensor([[1.0, 0]])).detach(), [[1, 1]], atol=0.02)


def test_dropout_keeps_the_mean_and_follows_the_seed_of_each_row():
    with seeded(0):
        dropout, seeds = SeededDropout(0.25, 50), torch.randint(2**30, (2000,))
    dropped = dropout(torch.ones(2000, 50), seeds)
    assert (dropped == 0).float().mean() == pytest.approx(0.25, abs=0.02)
    assert dropped.mean() == pytest.approx(1, abs=0.03)
    assert torch.equal(dropout(torch.ones(1000, 50), seeds[1::2]), dropped[1::2])
    assert (dropout(torch.ones(3, 50), None) == 1).all()


def test_parallel_networks_see_only_their_inputs_and_need_no_mask_once_trained():
    visible, inputs = torch.tensor([[1, 0], [1, 1], [0, 1]]).repeat_interleave(4, dim=1), torch.randn(1, 50, 3)
    network = ParallelMlps(torch.randn(1, 3, 8) * visible, torch.ones(1, 8), torch.zeros(1, 2, 4))
    optimizer = torch.optim.AdamW(network.parameters(), 0.1)
    for _ in range(3):
        (network(inputs) - inputs[..., 2:]).square().mean().backward()
        optimizer.step()
    unmasked = ParallelMlps(**network.state_dict()).eval()
    outputs, moved = unmasked(inputs), unmasked(inputs + torch.tensor([0, 0, 5]))
    assert torch.equal(outputs, network(inputs))
    assert torch.equal(outputs[..., 0], moved[..., 0])
    assert not torch.equal(outputs[..., 1], moved[..., 1])
