"""A job trained alone, in the plainest way: torch's own layers, AdamW and a loop. Stacks are checked against it."""

import copy
from collections import OrderedDict

import numpy as np
import torch
from torch import nn


class Encoder(nn.Module):
    def __init__(self, patch, units):
        super().__init__()
        self.rnn = nn.LSTM(patch, units, batch_first=True)

    def forward(self, windows):
        patch = self.rnn.input_size
        return self.rnn(nn.functional.pad(windows, (-windows.shape[1] % patch, 0)).unflatten(1, (-1, patch)))[
            0
        ].flatten(1)


def network(shape):
    layers, inputs = OrderedDict(), shape.length
    if shape.units:
        layers["encoder"], inputs = Encoder(shape.patch, shape.units), shape.steps * shape.units
    for number, width in enumerate(shape.dense, 1):
        layers[f"dense_{number}"], layers[f"relu_{number}"], inputs = nn.Linear(inputs, width), nn.ReLU(), width
    if shape.bottleneck:
        layers["bottleneck"], inputs = nn.Linear(inputs, shape.bottleneck), shape.bottleneck
    layers["output"] = nn.Linear(inputs, shape.outputs)
    nn.init.zeros_(layers["output"].weight)
    nn.init.zeros_(layers["output"].bias)
    return nn.Sequential(layers)


def loss(job, networks, examples, rows):
    forecast = 0
    for each, scaling, inputs in zip(networks, job.scalings, examples.inputs, strict=True):
        stats = {name: torch.tensor(array).double() for name, array in scaling.arrays().items()}
        standard = (torch.tensor(inputs.values[rows]).double() - stats["input_mean"]) / stats["input_std"]
        forecast += job.share * (stats["output_mean"] + stats["output_std"] * each(standard))
    errors = (forecast - torch.tensor(examples.targets.values[rows])) / job.training.targets.std
    total, steps = errors.mean(dim=1) ** 2 * errors.shape[1], (errors**2).mean(dim=1)
    weights = torch.tensor(examples.weights.values[rows, 0]).double() / examples.weights.mean
    return (weights * {"both": total + steps, "steps": steps, "total": total}[job.loss]).mean()


def trained(job):
    """Each network's best weights, and the validation losses in the data's units, in double precision."""
    torch.manual_seed(job.seed)
    networks = nn.ModuleList(map(network, job.shapes)).double()
    optimizer = torch.optim.AdamW(networks.parameters(), job.schedule.learning_rate, weight_decay=job.weight_decay)
    size, generator = len(job.training.targets), torch.Generator().manual_seed(job.seed)
    examples = np.random.default_rng(job.seed).integers(size, size=job.bag) if job.bag else np.arange(size)
    curve, best = [loss(job, networks, job.validation, slice(None)).item()], copy.deepcopy(networks)
    while len(curve) <= job.schedule.epochs and len(curve) - 1 - np.argmin(curve) < job.schedule.patience:
        order = torch.randperm(len(examples), generator=generator)
        for batch in order.tensor_split(-(-len(examples) // job.schedule.batch_size)):
            optimizer.zero_grad()
            loss(job, networks, job.training, examples[batch]).backward()
            optimizer.step()
        curve.append(loss(job, networks, job.validation, slice(None)).item())
        best = copy.deepcopy(networks) if np.argmin(curve) == len(curve) - 1 else best
    weights = [{f"network.{name}": value.numpy() for name, value in each.state_dict().items()} for each in best]
    return weights, np.array(curve) * job.training.targets.std**2
