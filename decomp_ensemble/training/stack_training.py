"""One stack's training: its step, its validation, and each job's own early stopping."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..arrays import Floats
from .batches import Batches, StackBatch, Table
from .graphs import GraphedStep
from .jobs import Job, Trained, best_epoch
from .shapes import Shape
from .stack import Dropout, Stack, untrained
from .weights import users_module

_PARTS = {"both": (1, 1), "total": (1, 0), "steps": (0, 1)}  # the weights of the total's loss and of the steps'


class StackTraining:
    """Trains jobs of one shape, learning rate and number of batches. A job that stops leaves the stack.

    If it is `plain`, it takes its steps one operator at a time and keeps its shape, as callbacks expect.

    present: the numbers of the jobs that the stack still holds.
    """

    def __init__(
        self, jobs: Sequence[Job], shape: Shape, tables: Mapping[tuple[int, int], Table], halved: bool, plain: bool
    ) -> None:
        """With `halved`, dense layers run in bfloat16."""
        first, like = jobs[0], tables[1, 1].values
        self.jobs, self.present, self._halved, self._plain = jobs, list(range(len(jobs))), halved, plain
        self.stack, self.batches = _stack(jobs, shape).to(like), Batches(jobs, shape, tables)
        graphed = like.is_cuda and not plain and not first.network
        self.optimizer = torch.optim.AdamW(
            [weight for weight in self.stack.parameters() if weight.requires_grad],
            first.schedule.learning_rate,
            weight_decay=first.weight_decay,
            foreach=like.is_cpu,  # there the fused kernel's rounding depends on a member's place in the stack
            fused=not like.is_cpu,
            capturable=graphed,
        )
        self._graph = GraphedStep() if graphed else None
        self._stream = torch.cuda.Stream(like.device) if graphed else None
        self._stds = np.array([job.training.targets.std or 1.0 for job in jobs])
        outputs = np.array([job.shapes[0].outputs for job in jobs])[:, None]
        terms = {
            "share": [[[job.share]] for job in jobs],
            "scale": ((np.arange(shape.outputs) < outputs) / self._stds[:, None])[..., None],  # 0 at padding
            "parts": np.array([_PARTS[job.loss] for job in jobs]) / outputs,
            "losses": np.zeros((len(jobs), 2)),  # the sums of this epoch's, in training and in validation
        }
        self._terms = {name: torch.tensor(np.array(values)).to(like) for name, values in terms.items()}
        self._best = {name: tensor.clone() for name, tensor in self.stack.state_dict().items()}
        self.curves = np.full((len(jobs), max(job.schedule.epochs for job in jobs) + 1, 2), np.nan)
        self.outcomes: dict[int, Trained] = {}

    @property
    def going(self) -> list[int]:
        return [number for number in self.present if number not in self.outcomes]

    @contextmanager
    def own_stream(self) -> Iterator[None]:
        """Stacks share a GPU by their streams, so that a small one leaves no part of it idle."""
        with torch.cuda.stream(self._stream) if self._stream else nullcontext():
            yield

    def step(self) -> None:
        with self.own_stream():
            self._graph(self.plain_step, self._changed) if self._graph else self.plain_step()

    def plain_step(self, backward: Callable[[Tensor], Any] = Tensor.backward, optimizer: Any = None) -> Tensor:
        """Take a step, and return the mean loss. Lightning's `backward` and `optimizer` call its hooks too."""
        losses = self._losses(self.batches.next(unpadded=self.stack.users is not None))
        backward(losses.sum())
        (optimizer or self.optimizer).step()
        self.optimizer.zero_grad()
        self._terms["losses"][:, 0] += losses.detach()
        return losses.detach().mean()

    def _changed(self) -> list[Tensor]:
        moments = [tensor for state in self.optimizer.state.values() for tensor in state.values()]
        return [*self.stack.parameters(), *moments, self.batches.taken, self._terms["losses"]]

    def _losses(self, batch: StackBatch) -> Tensor:
        """Each job's weighted sum of its rows' losses."""
        terms, kind = self._terms, batch.inputs.device.type
        with torch.autocast(kind, torch.bfloat16, cache_enabled=False) if self._halved else nullcontext():
            forecasts = self.stack(batch.inputs, batch.draws)
        if len(forecasts) > len(batch.targets):
            forecasts = forecasts.unflatten(0, (len(batch.targets), -1)).sum(dim=1) * terms["share"]
        errors = (forecasts - batch.targets) * terms["scale"]
        total, steps = errors.sum(dim=1).square(), errors.square().sum(dim=1)
        return (torch.addcmul(total * terms["parts"][:, :1], steps, terms["parts"][:, 1:]) * batch.weights).sum(dim=1)

    @torch.no_grad()
    def validate(self) -> None:
        """Queue the validation. `record` waits for it."""
        self.stack.eval()
        with self.own_stream():
            for batch in self.batches.validation():
                self._terms["losses"][:, 1] += self._losses(batch)
        self.stack.train()

    def record(self, epoch: int) -> None:
        """Note the epoch's losses and the best weights, and finish the jobs that stop."""
        if self._stream:
            self._stream.synchronize()
        losses = self._terms["losses"].cpu().double().numpy() / [self.batches.count if epoch else np.nan, 1]
        self._terms["losses"].zero_()
        improved, stopped = [], []
        for place, number in enumerate(self.present):
            if number not in self.outcomes:
                job, self.curves[number, epoch] = self.jobs[number], losses[place] * self._stds[number] ** 2
                best = best_epoch(self.curves[number, : epoch + 1], job.least_gain)
                improved += [place] * (best == epoch)
                stopped += [place] * (epoch - best >= job.schedule.patience or epoch == job.schedule.epochs)
        self._note_best(improved)
        self.finish(stopped, epoch)

    def _note_best(self, places: Sequence[int]) -> None:
        """A user's network is alone in its stack, and only its tensors lack the member's axis."""
        chosen = torch.isin(torch.arange(len(self.stack.shapes)), self._members(places)).to(self._device)
        for name, tensor in self.stack.state_dict().items() if places else ():
            if len(places) == len(self.present):
                self._best[name].copy_(tensor)
            else:
                torch.where(chosen.view(-1, *[1] * (tensor.ndim - 1)), tensor, self._best[name], out=self._best[name])

    def finish(self, places: Sequence[int], epoch: int) -> None:
        """Give these jobs their outcomes, and drop them."""
        if not places:
            return
        wanted = [place for place in places if self.jobs[self.present[place]].keeps_weights]
        networks = iter(self.stack.unstacked(self._best, self._members(wanted).tolist()))
        for place in places:
            job = self.jobs[number := self.present[place]]
            weights = [scaling.arrays() | next(networks) for scaling in job.scalings if job.keeps_weights]
            self.outcomes[number] = Trained(weights, self.curves[number, : epoch + 1].copy())
        if not self.going and self._graph:
            self._graph.reset()
        elif self.going and not self._plain:
            self._keep(self.going)

    def _keep(self, numbers: Sequence[int]) -> None:
        if len(places := [self.present.index(number) for number in numbers]) == len(self.present):
            return
        if self._graph:
            self._graph.reset()
        jobs, members = torch.tensor(places), self._members(places)
        self.stack.keep(members)
        self.batches.keep(jobs)
        jobs, members, self.present = jobs.to(self._device), members.to(self._device), list(numbers)
        self._terms = {name: tensor[jobs] for name, tensor in self._terms.items()}
        self._best = {name: tensor[members] for name, tensor in self._best.items()}
        for state in self.optimizer.state.values():
            state |= {name: tensor[members] for name, tensor in state.items() if tensor.ndim}

    def _members(self, places: Sequence[int]) -> Tensor:
        """The places in the stack of the members of the jobs at these places."""
        each = len(self.jobs[0].shapes)
        return (each * torch.tensor(places, dtype=torch.long)[:, None] + torch.arange(each)).flatten()

    @property
    def _device(self) -> torch.device:
        return self.stack.input_mean.device

    def release(self) -> None:
        """Let go of all but the outcomes. Lightning may hold on to the optimiser."""
        self.optimizer.state.clear()
        self.optimizer.param_groups.clear()
        for name in ("stack", "batches", "_best", "_graph"):
            vars(self).pop(name, None)

    def stored_outcomes(self) -> dict[int, Any]:
        return {number: outcome[:2] for number, outcome in self.outcomes.items()}

    def state(self) -> dict[str, Any]:
        """All but the weights and the optimiser's state, which the Lightning module stores."""
        return {"present": self.present, "curves": self.curves, "best": self._best, "outcomes": self.stored_outcomes()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._keep(state["present"])
        self.curves, self.outcomes = state["curves"], {key: Trained(*item) for key, item in state["outcomes"].items()}
        self._best = {name: tensor.to(self._device) for name, tensor in state["best"].items()}

    def latest(self, epoch: int) -> dict[Job, Floats]:
        """The training and validation losses of the jobs that had this epoch."""
        had = [
            number
            for number in range(len(self.jobs))
            if number not in self.outcomes or len(self.outcomes[number].curve) > epoch
        ]
        return {self.jobs[number]: self.curves[number, epoch] for number in had}


def _stack(jobs: Sequence[Job], shape: Shape) -> Stack:
    module = partial(users_module, jobs[0].network) if jobs[0].network else None
    drawn, weights, dropout = cache(partial(untrained, module=module)), [], []
    for job in jobs:
        for number, (first, scaling) in enumerate(
            zip(job.start or drawn(job.shapes, job.seed), job.scalings, strict=True)
        ):
            weights.append({**first, **scaling.arrays()})
            dropout += [Dropout(job.schedule.dropout, (job.seed, number))] * (not module)
    return Stack([own for job in jobs for own in job.shapes], weights, shape, module, dropout)
