"""Jobs' examples on the device. They move there once, and each stack's batches are cut from them there."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .jobs import Examples, Job, Rows
from .shapes import Shape
from .stack import DROPOUT_MASKS, arranged

_TILE = 32  # a batch is padded to a multiple of this, so that every member's rows are treated alike
_VALIDATION_BATCHES = 4  # of the training's size, that are forecast at once

Piece = tuple[Rows, Shape]  # an array, and the shape of the network that reads it


class Table:
    """Arrays end to end on a device, each `arranged` for a stack of this shape."""

    def __init__(self, pieces: Iterable[Piece], within: Shape, like: Tensor) -> None:
        self._starts, total = dict[Piece, int](), 0
        for piece in dict.fromkeys(map(_layout, pieces)):
            self._starts[piece], total = total, total + len(piece[0])
        self.values = like.new_empty(total, within.length)
        for (rows, shape), start in self._starts.items():
            self.values[start : start + len(rows)] = arranged(torch.from_numpy(rows.values).to(like), shape, within)

    def start(self, piece: Piece) -> int:
        return self._starts[_layout(piece)]


def _layout(piece: Piece) -> Piece:
    return piece[0], Shape(piece[1].length, 0, patch=piece[1].patch)


def _pieces(job: Job, examples: Examples, shape: Shape) -> list[tuple[tuple[int, int], list[Piece]]]:
    """The inputs, the targets and the weights: the length and patch of the table for each, and its arrays."""
    inputs = list(zip(examples.inputs, job.shapes, strict=True))
    targets, weights = (examples.targets, Shape(job.shapes[0].outputs, 0)), (examples.weights, Shape(1, 0))
    return [((shape.length, shape.patch), inputs), ((shape.outputs, 1), [targets]), ((1, 1), [weights])]


def tables_for(stacks: Iterable[tuple[Sequence[Job], Shape]], like: Tensor) -> dict[tuple[int, int], Table]:
    """All that these stacks read. An array that several share is there once."""
    found = defaultdict[tuple[int, int], list[Piece]](list)
    for jobs, shape in stacks:
        for job in jobs:
            for layout, pieces in (*_pieces(job, job.training, shape), *_pieces(job, job.validation, shape)):
                found[layout] += pieces
    return {key: Table(pieces, Shape(key[0], 0, patch=key[1]), like) for key, pieces in found.items()}


def batch_rows(job: Job) -> int:
    """The rows of a batch, with its padding."""
    return _tiled(-(-job.size // job.batches))


def _tiled(rows: int) -> int:
    return -(-rows // _TILE) * _TILE


class StackBatch(NamedTuple):
    inputs: Tensor  # (member, row, sample)
    targets: Tensor  # (job, step, row)
    weights: Tensor  # (job, row): what each row's loss counts for. Padding has 0
    draws: Tensor | None = None  # (row,): see `Stack.forward`


class _Period:
    """Where the examples of a stack's jobs lie in the tables, for training or for validation."""

    def __init__(
        self, jobs: Sequence[Job], examples: Sequence[Examples], shape: Shape, tables: Mapping[tuple[int, int], Table]
    ) -> None:
        self.values, self.starts = [], []
        for parts in zip(*map(_pieces, jobs, examples, [shape] * len(jobs)), strict=True):
            table = tables[parts[0][0]]
            starts = [[[table.start(piece)] for piece in pieces] for _, pieces in parts]
            self.values.append(table.values)
            self.starts.append(torch.tensor(starts, device=table.values.device))  # (job, array, 1)

    def cut(self, rows: Tensor, shares: Tensor, draws: Tensor | None = None) -> StackBatch:
        """The batch of these `rows` (job, row) of each job's examples, whose weights count for these `shares`."""
        inputs, targets, weights = (
            values.index_select(0, (starts + rows[:, None]).flatten()).unflatten(0, (-1, rows.shape[1]))
            for values, starts in zip(self.values, self.starts, strict=True)
        )
        return StackBatch(inputs, targets.mT, weights[..., 0] * shares, draws)

    def keep(self, jobs: Tensor) -> None:
        self.starts = [starts[jobs] for starts in self.starts]


class Batches:
    """A stack's batches. Each job has its own order of examples, which follows from its seed and the epoch.

    `next` counts its calls on the device, so that a CUDA graph can replay it.
    """

    def __init__(self, jobs: Sequence[Job], shape: Shape, tables: Mapping[tuple[int, int], Table]) -> None:
        self.jobs, self.count, self.rows = list(jobs), jobs[0].batches, batch_rows(jobs[0])
        self._training = _Period(jobs, [job.training for job in jobs], shape, tables)
        self._validation = _Period(jobs, [job.validation for job in jobs], shape, tables)
        self._like = like = self._training.values[0]
        self._orders = {key: _Orders(*key, self.count, self.rows) for key in map(_order_key, jobs)}
        shares = [self._orders[_order_key(job)].shares / job.training.weights.mean for job in jobs]
        self._shares = torch.stack(shares, dim=1).to(like)  # (batch, job, row)
        self._order = torch.zeros_like(self._shares, dtype=torch.long)
        self._draws = self._order.new_zeros(self.count, self.rows)
        self._sizes = self._order.new_tensor([[len(job.validation.targets)] for job in jobs])
        self._totals = like.new_tensor([[len(job.validation.targets) * job.validation.weights.mean] for job in jobs])
        self.taken = self._order.new_zeros(1)

    def begin(self, epoch: int) -> None:
        places = {key: place for place, key in enumerate(dict.fromkeys(map(_order_key, self.jobs)))}
        orders = torch.stack([self._orders[key].at(epoch) for key in places], dim=1).to(self._like.device)
        self._order.copy_(orders[:, [places[_order_key(job)] for job in self.jobs]])
        draws = np.random.default_rng(epoch).integers(DROPOUT_MASKS, size=self._draws.shape)
        self._draws.copy_(torch.from_numpy(draws))
        self.taken.zero_()
        self._number = 0

    def next(self, unpadded: bool = False) -> StackBatch:
        """The epoch's next batch. One job's can be `unpadded`, for a network that looks across its rows."""
        parts = [each.index_select(0, self.taken)[0] for each in (self._order, self._shares, self._draws)]
        self.taken += 1
        if unpadded:
            parts = [part[..., : self._orders[_order_key(self.jobs[0])].sizes[self._number]] for part in parts]
            self._number += 1
        return self._training.cut(*parts)

    def validation(self) -> Iterable[StackBatch]:
        """Batches over which each job's weights sum to 1."""
        most = _tiled(max(len(job.validation.targets) for job in self.jobs))
        for rows in torch.arange(most, device=self._like.device).split(max(_VALIDATION_BATCHES * self.rows, 512)):
            yield self._validation.cut(rows.minimum(self._sizes - 1), (rows < self._sizes) / self._totals)

    def keep(self, jobs: Tensor) -> None:
        self.jobs, jobs = [self.jobs[job] for job in jobs.tolist()], jobs.to(self._like.device)
        self._training.keep(jobs)
        self._validation.keep(jobs)
        self._shares, self._order = self._shares[:, jobs], self._order[:, jobs]
        self._sizes, self._totals = self._sizes[jobs], self._totals[jobs]


def _order_key(job: Job) -> tuple[int, int, int | None]:
    return job.seed, len(job.training.targets), job.bag


class _Orders:
    """The rows (batch, row) of each epoch in turn. The batches are as equal as can be."""

    def __init__(self, seed: int, examples: int, bag: int | None, batches: int, rows: int) -> None:
        self._examples = torch.from_numpy(bag_rows(seed, examples, bag) if bag else np.arange(examples))
        self._generator, self._shuffles = torch.Generator().manual_seed(seed), 0
        sizes = len(self._examples) // batches + (torch.arange(batches) < len(self._examples) % batches)
        used = torch.arange(rows) < sizes[:, None]
        self._places = used.flatten().cumsum(0).view(batches, rows) - 1  # padding repeats the row before it
        self.sizes, self.shares = sizes.tolist(), used / sizes[:, None].double()

    def at(self, epoch: int) -> Tensor:
        while self._shuffles <= epoch:
            self._shuffled = torch.randperm(len(self._examples), generator=self._generator)
            self._shuffles += 1
        return self._examples[self._shuffled[self._places]].int()


def bag_rows(seed: int, examples: int, size: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(examples, size=size)
