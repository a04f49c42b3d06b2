"""Making a module, the user's own too, and its weights as arrays."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ..arrays import Floats
from ..errors import InputError
from ..user_code import Reference

Module = TypeVar("Module", bound=nn.Module)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Fix the initial weights drawn inside, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def full_precision(tensor: Tensor) -> AbstractContextManager[Any]:
    """Mixed precision is off inside, on this tensor's device."""
    kind = tensor.device.type
    return torch.autocast(kind, enabled=False) if kind in ("cpu", "cuda") else nullcontext()


def weights_of(module: nn.Module) -> dict[str, Floats]:
    return {name: tensor.cpu().numpy().copy() for name, tensor in module.state_dict().items()}


def load_weights(module: nn.Module, weights: Mapping[str, Floats]) -> None:
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(
            f"The stored weights do not fit the network: {' '.join(str(error).split())[:300]} If the network is "
            "yours, it has changed since training. Pass the class as it was, or train again."
        ) from None


def for_inference(build: Callable[[], Module], weights: Mapping[str, Floats]) -> Module:
    """A module with these weights, on the CPU in double precision, so that no machine or batch shows in a forecast."""
    with seeded(0):
        module = build().double().eval()
    load_weights(module, weights)
    return module


def users_module(network: Reference, length: int, outputs: int) -> nn.Module:
    """What the user's class makes of the two sizes, or a copy of their module, once it has been tried."""
    code = network.code()
    try:
        module = copy.deepcopy(code) if isinstance(code, nn.Module) else code(length, outputs, **network.options)
        module = module.to("cpu", torch.float32)
        with torch.no_grad():
            result = module.eval()(torch.zeros(2, length))
        shape = tuple(result.shape)
    except (TypeError, AttributeError, RuntimeError, IndexError, ValueError) as error:
        raise InputError(
            f"network {network.name} must be a torch module, or make one from (length, outputs), that takes windows "
            f"(batch, length={length}) and returns a tensor. It failed with: {error}"
        ) from None
    if shape != (2, outputs):
        raise InputError(
            f"network {network.name} gave the shape {shape} for 2 windows, and must give {(2, outputs)}. Its outputs "
            "are lstm.units under training=shared, and otherwise the horizon's steps."
        )
    if not result.isfinite().all():
        raise InputError(f"network {network.name} gave NaN or infinity for a window of zeros, which components can be.")
    trainable: nn.Module = module.train()
    return trainable
