"""The command `doctor`."""

import logging
import platform

import typer

_ROW = "{:<8} {:<11} {:<9} {:>14} {:>8}  {}"


def doctor() -> None:
    """Train for a few steps on each device and precision, and compare with the CPU."""
    import torch

    from ..forecasting.doctor import devices, fast_paths, findings
    from ..storage.version import package_versions

    logging.getLogger("decomp_ensemble").setLevel(logging.WARNING)
    print(f"Python {platform.python_version()} on {platform.platform()}")
    print(", ".join(f"{name} {number}" for name, number in package_versions().items()))
    gpus = f"CUDA {torch.version.cuda}" if torch.version.cuda else torch.version.hip and f"ROCm {torch.version.hip}"
    print(f"This torch is built for {gpus}." if gpus else "This torch is built without CUDA.", end="\n\n")
    for name, description in (found := devices()).items():
        print(f"{name:<8} {description}")
    print("\nA few steps on simulated data:")
    print(_ROW.format("device", "precision", "training", "loss / CPU's", "seconds", "verdict"))
    failures = 0
    for finding in findings():
        figures = ("", "") if finding.loss is None else (f"{finding.loss:.4f}", f"{finding.seconds:.1f}")
        verdict = f"{'FAILED' if finding.failed else 'not offered'}: {finding.problem}" if finding.problem else "ok"
        print(_ROW.format(*finding[:3], *figures, verdict), flush=True)
        failures += finding.failed
    for name, description in found.items():
        if name.startswith("cuda") and not description.startswith("unusable"):
            print(f"\nOn {name}, {fast_paths(torch.device(name))}.")
    print(
        f"\n{failures} failed. Please send this output with your report." if failures else "\nAll that was tried works."
    )
    raise typer.Exit(1 if failures else 0)
