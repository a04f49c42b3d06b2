"""The command `doctor`."""

import logging
import platform

import typer

_ROW = "{:<8} {:<11} {:<9} {:>14} {:>10}  {}"


def doctor() -> None:
    """Train for a few steps on each device and at each precision, and compare the result with the CPU's."""
    import torch

    from ..pipeline.doctor import devices, findings
    from ..runtime.version import package_versions

    logging.getLogger("decomp_ensemble").setLevel(logging.WARNING)
    print(f"Python {platform.python_version()} on {platform.platform()}")
    print(", ".join(f"{name} {number}" for name, number in package_versions().items()))
    gpus = f"CUDA {torch.version.cuda}" if torch.version.cuda else torch.version.hip and f"ROCm {torch.version.hip}"
    print(f"This torch is built for {gpus}." if gpus else "This torch is built without CUDA.", end="\n\n")
    for name, description in devices().items():
        print(f"{name:<8} {description}")
    print("\nA few steps on simulated data:")
    print(_ROW.format("device", "precision", "training", "loss / CPU's", "samples/s", "verdict"))
    failures = 0
    for own in findings():
        figures = ("", "") if own.loss is None else (f"{own.loss:.4f}", f"{own.speed:,.0f}")
        verdict = f"{'FAILED' if own.failed else 'not offered'}: {own.problem}" if own.problem else "ok"
        print(_ROW.format(*own[:3], *figures, verdict), flush=True)
        failures += own.failed
    print(
        f"\n{failures} failed. Please send this output with your report." if failures else "\nAll that was tried works."
    )
    raise typer.Exit(1 if failures else 0)
