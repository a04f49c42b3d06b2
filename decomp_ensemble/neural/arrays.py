"""The few operations that NumPy and torch spell differently, so that a network is written once and runs on both."""

import sys
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Array: TypeAlias = Any  # a NumPy array or a torch tensor


def library(array: Array) -> ModuleType:
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def sigmoid(array: Array) -> Array:
    return 1 / (1 + np.exp(-array)) if isinstance(array, np.ndarray) else array.sigmoid()


def relu(array: Array) -> Array:
    return np.maximum(array, 0) if isinstance(array, np.ndarray) else array.relu()


def softmax(array: Array) -> Array:
    """Over the last axis. The values must be of moderate size."""
    if not isinstance(array, np.ndarray):
        return array.softmax(-1)
    return (powers := np.exp(array)) / powers.sum(axis=-1, keepdims=True)


def affine(inputs: Array, weight: Array, bias: Array) -> Array:
    """`inputs @ weight + bias`, for matrices or stacks of them."""
    if isinstance(inputs, np.ndarray):
        return inputs @ weight + bias
    return bias.addmm(inputs, weight) if inputs.ndim == 2 else bias.baddbmm(inputs, weight)


def quarters(array: Array) -> list[Array]:
    """Of the last axis."""
    return np.split(array, 4, axis=-1) if isinstance(array, np.ndarray) else list(array.chunk(4, -1))


def sliding(array: Array, length: int) -> Array:
    """A view (..., start, length) of every window along the last axis."""
    return sliding_window_view(array, length, -1) if isinstance(array, np.ndarray) else array.unfold(-1, length, 1)


def like(array: Array, model: Array) -> Array:
    """In the precision of `model`."""
    return array.astype(model.dtype, copy=False) if isinstance(array, np.ndarray) else array.to(model.dtype)
