"""The installed release."""

from importlib.metadata import version

VERSION = version("decomp-ensemble")

_PACKAGES = ("decomp-ensemble", "torch", "lightning", "numpy", "numba", "pandas", "scikit-learn")


def package_versions() -> dict[str, str]:
    """The versions of this package, and of those that its results depend on."""
    return {name: version(name) for name in _PACKAGES}
