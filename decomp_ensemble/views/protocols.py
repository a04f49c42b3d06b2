"""What is decomposed to make the members' inputs and targets. Only the causal protocol can be served.

causal: the window alone.
lookahead: the window together with its horizon, sliced afterwards (Zhu et al., section 3.1).
lookahead_training: trained as `lookahead`, then given the window alone, as it would be in service.
whole_series: the whole series at once, before any window is cut.
"""

from ..errors import InputError

CAUSAL = "causal"


def refuse_unless_causal(protocol: str, action: str) -> None:
    if protocol != CAUSAL:
        raise InputError(
            f"A {protocol} model cannot be {action}: it learns from inputs that were decomposed together with the "
            "future, which no real forecast has. It exists for studies. Set protocol=causal."
        )
