"""A torch module over any decomposer."""

import warnings

import torch
from torch import Tensor, nn

from .adapters import fixed_rows
from .base import Decomposer
from .cuda import batches
from .recipes import Recipe

__all__ = ["Decompose"]


class Decompose(nn.Module):
    """Turns windows (..., time) into components (..., n_imfs + 1, time), of the same type and on the same device.

    **No gradient flows through it.** Put it before every layer that learns; it warns if its input needs a gradient.

    The work is in float64. `EMD`, `EEMD`, `CEEMDAN` and `ICEEMDAN` sift a CUDA tensor on its device. The others copy it
    to the CPU and back, so call those in a `Dataset` or a `collate_fn`, where a `DataLoader`'s workers run them.
    Integers give torch's default floating type.

    Args:
        decomposer: Any with a fixed `n_imfs`.

    Example:
        >>> import torch
        >>> from decomp_ensemble.decompose import EMD
        >>> from decomp_ensemble.decompose.torch import Decompose
        >>> parts = Decompose(EMD(n_imfs=3))(torch.randn(32, 96))
        >>> parts.shape, parts.dtype
        (torch.Size([32, 4, 96]), torch.float32)
    """

    def __init__(self, decomposer: Decomposer) -> None:
        super().__init__()
        fixed_rows(decomposer)
        self.decomposer = decomposer

    @torch.compiler.disable
    def forward(self, windows: Tensor) -> Tensor:
        """Decompose each window.

        Args:
            windows: A tensor (..., time), or for `MEMD` and `MVMD` (..., channel, time).

        Returns:
            The components, with the fastest IMF first and the residue last.
        """
        if torch.jit.is_tracing():
            raise RuntimeError("Decompose cannot be traced: the trace would keep these components for every input.")
        if windows.requires_grad and torch.is_grad_enabled():
            warnings.warn(
                "No gradient flows through Decompose, so the layers before it learn nothing from those after it. "
                "Put it first, or detach its input.",
                stacklevel=2,
            )
        dtype = windows.dtype if windows.is_floating_point() else torch.get_default_dtype()
        parts = self._components(windows.detach(), dtype)
        if not parts.isfinite().all():
            raise ValueError(f"The components are too large for {dtype}. Standardise the windows, or use a wider type.")
        return parts.to(windows.device)

    def _components(self, windows: Tensor, dtype: torch.dtype) -> Tensor:
        gpu = windows.is_cuda and batches.cuda_device(windows.device)
        usual = gpu and windows.ndim and windows.numel() and not windows.is_complex() and windows.isfinite().all()
        if not usual or isinstance(self.decomposer, Recipe):  # the decomposer says what is wrong with other input
            return torch.from_numpy(self.decomposer(windows, axis=-1, device=gpu or None)).to(dtype)
        if not (method := self.decomposer._method_on(windows.device, length := windows.shape[-1])):
            return torch.from_numpy(self.decomposer(windows, axis=-1)).to(dtype)
        parts = batches.of_tensor(method, windows.reshape(-1, length), fixed_rows(self.decomposer), dtype)
        return parts.view(*windows.shape[:-1], *parts.shape[1:])

    def extra_repr(self) -> str:
        return repr(self.decomposer)
