"""Running a fit: its jobs are grouped by shape into stacks, and those into Lightning runs that fit the device."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import torch

from ..errors import is_out_of_memory
from .batches import batch_rows, tables_for
from .devices import Placement, memory_for_stacks, out_of_memory_explained, placement
from .jobs import Fit, Job, Outcome, Result, Trained
from .recurrence import kernel_for
from .settings import UNWATCHED, Hardware, TrainerOptions
from .shapes import Shape, covering
from .stack import padded

_CPU_STACK = 2**28  # bytes. A step of a larger stack only waits longer for memory

Stacks = list[list[Job]]  # those of one Lightning run


def completed(fit: Fit[Result], hardware: Hardware, options: TrainerOptions = UNWATCHED) -> Result:
    """The fit's result. A job that it asks for twice is trained once."""
    known = dict[Job, Outcome]()
    try:
        jobs = next(fit)
        while True:
            if new := [job for job in dict.fromkeys(jobs) if job not in known]:
                known |= _trained(new, placement(hardware).single(), options)
            jobs = fit.send([known[job] for job in jobs])
    except StopIteration as end:
        result: Result = end.value
        return result


def member_bytes(shape: Shape, rows: int, fused: bool) -> int:
    """About how much memory one member takes to train in single precision, in batches of so many rows."""
    states = shape.steps * shape.units * (24 if fused else 48)
    return 24 * shape.parameters + rows * (states + 64 * (shape.length + sum(shape.dense)))


def planned(jobs: Sequence[Job], placed: Placement, options: TrainerOptions) -> list[Stacks]:
    """The jobs as Lightning runs. A user's network has one to itself, whose random state it may draw from."""
    device, kinds = placed.device(), defaultdict(list)
    for job in jobs:
        kinds[_kind(job, device)].append(job)
    arrays = {rows for job in jobs for examples in (job.training, job.validation) for rows in examples.inputs}
    room = memory_for_stacks(device) * options.memory_share
    room = max(room - sum(rows.values.nbytes for rows in arrays) * (device.type != "cpu"), room / 4)
    most = _CPU_STACK if device.type == "cpu" else room
    runs, used, last = list[Stacks](), 0, None
    for alike in sorted(kinds.values(), key=lambda alike: (bool(alike[0].names), -_bytes(alike, placed))):
        first, each = alike[0], _bytes(alike, placed)
        while alike:
            if first.network or last != bool(first.names) or used + each > room:
                runs.append([])
                used = 0
            count = 1 if first.network else max(int(min(most, room - used) // each), 1)
            runs[-1].append(alike[:count])
            used, last = used + each * len(alike[:count]), None if first.network else bool(first.names)
            alike = alike[count:]
    return runs


def _kind(job: Job, device: torch.device) -> Hashable:
    """What the jobs of a stack have in common.

    On a CPU that is every size, so that a member's arithmetic is the same in any stack. On a GPU, the small layers and
    the validation period are padded to the largest.
    """
    shape, validation = _shape([job], device), len(job.validation.targets)
    if device.type != "cpu":
        shape, validation = shape._replace(outputs=0, dense=shape.dense[: bool(shape.units)]), 0
    optimiser = job.schedule.learning_rate, job.weight_decay
    return shape, len(job.shapes), job.batches, batch_rows(job), validation, optimiser, job.network, bool(job.names)


def _shape(jobs: Sequence[Job], device: torch.device) -> Shape:
    return padded(covering(shape for job in jobs for shape in job.shapes), device)


def _bytes(jobs: Sequence[Job], placed: Placement) -> int:
    """What each of these jobs takes in a stack of them."""
    shape, double = _shape(jobs, placed.device()), placed.precision == "64-true"
    fused = not double and shape.units > 0 and kernel_for(placed.device(), shape.units, shape.patch) is not None
    return len(jobs[0].shapes) * member_bytes(shape, batch_rows(jobs[0]), fused) * (1 + double)


def _trained(jobs: Sequence[Job], placed: Placement, options: TrainerOptions) -> dict[Job, Outcome]:
    outcomes, waiting = dict[Job, Outcome](), planned(jobs, placed, options)
    while waiting:
        stacks = waiting.pop(0)
        jobs = [job for stack in stacks for job in stack]
        try:
            outcomes |= _run(stacks, placed, options if jobs[0].names else UNWATCHED)
        except OSError:
            raise
        except Exception as error:
            if len(jobs) > 1 and is_out_of_memory(error.__context__ or error):  # another program may hold some
                halves = jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]
                waiting[:0] = [run for half in halves for run in planned(half, placed, options)]
            else:
                outcomes |= dict.fromkeys(jobs, error)
        with suppress(RuntimeError):
            torch.cuda.empty_cache()  # other workers may share the GPU
    return outcomes


def _run(stacks: Stacks, placed: Placement, options: TrainerOptions) -> dict[Job, Trained]:
    from .stack_module import StackModule  # Lightning is slow to import
    from .stack_training import StackTraining
    from .trainer import run

    began, device, double = time.process_time(), placed.device(), placed.precision == "64-true"
    shaped, jobs = [(jobs, _shape(jobs, device)) for jobs in stacks], [job for stack in stacks for job in stack]
    layout = repr([([job.names for job in jobs], shape) for jobs, shape in shaped]).encode()
    folder = options.checkpoints and options.checkpoints / f"stacks-{hashlib.sha256(layout).hexdigest()[:12]}"
    with out_of_memory_explained(device, jobs[0].schedule.of_examples):
        tables = tables_for(shaped, torch.zeros(0, dtype=torch.float64 if double else torch.float32, device=device))
        halved, plain = placed.precision == "bf16-mixed", bool(options.callbacks)
        trainings = [StackTraining(jobs, shape, tables, halved, plain) for jobs, shape in shaped]
    module = StackModule(trainings, replace(options, checkpoints=folder))
    # One loss scale for all would tie the members together, so stacks leave mixed precision to `halved`.
    run(module, placed._replace(precision="64-true" if double else "32-true"))
    outcomes = module.outcomes()
    work = {job: len(outcomes[job].curve) * job.size * sum(shape.parameters for shape in job.shapes) for job in jobs}
    rate = (time.process_time() - began) / sum(work.values())
    return {job: outcome._replace(seconds=rate * work[job]) for job, outcome in outcomes.items()}
