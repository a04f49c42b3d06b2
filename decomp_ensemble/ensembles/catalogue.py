"""The ensembles by the names that the setting `training` takes."""

from .local.ensemble import LocalEnsembles
from .protocol import Ensemble
from .shared.ensemble import SharedEnsemble

ENSEMBLES: dict[str, type[Ensemble]] = {"shared": SharedEnsemble, "joint": LocalEnsembles, "apart": LocalEnsembles}
