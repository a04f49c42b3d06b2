"""The settings of the shared network, of each site's linear base, and of the networks that correct it."""

from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

from ..errors import suggestion
from ..learners.choice import ByComponent, Choice, by_component, each_checked, written
from ..validation import Count, CountOrZero, Section

ContextBlock = Literal[
    "missing",
    "profile_before",
    "profile_ahead",
    "profile_change",
    "profile_ratio",
    "other_profiles",
    "clock",
    "residual_std",
    "covariates",
    "measures",
]
WindowBlock = Literal["window_scaled", "window_residuals", "window_values"]  # with these, the trunk bypasses members
Block = Literal[ContextBlock, WindowBlock, "earlier_days"]
Decomposed = Literal["residual", "window"]
CONTEXT_BLOCKS: tuple[Block, ...] = get_args(ContextBlock)
EncoderName = Literal["lstm", "gru", "tcn", "transformer", "linear", "none"]


def _encoder(value: Any) -> Choice:
    choice = Choice.of(value.lower() if isinstance(value, str) and ":" not in value else value)
    if ":" not in choice.name and (choice.name not in get_args(EncoderName) or choice.options):
        raise ValueError(
            f"{value!r} is no encoder. {suggestion(choice.name, get_args(EncoderName))} Yours needs a path, such as "
            "my_models:Gru"
        )
    return choice


def _encoders(value: Any) -> str | ByComponent:
    if by_component(value):
        return each_checked(value, _encoder)
    if ":" in (name := _encoder(value).name):
        raise ValueError('your own module goes in the setting network, or here under "*"')
    return name


def _blocks(names: Any) -> Any:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple):
        return names
    return [block for name in names for block in (CONTEXT_BLOCKS if name == "default" else [name])]


Encoders = Annotated[EncoderName | ByComponent, PlainValidator(_encoders), PlainSerializer(written)]
Blocks = Annotated[
    tuple[Block, ...],
    BeforeValidator(_blocks),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]


class Sharing(Section):
    """The global network of `training: shared`."""

    loss: Literal["huber", "mae"] = "huber"
    """`huber` aims at the horizon's total, and so at RMSE. `mae` is the absolute error of single steps."""
    links: CountOrZero = 16
    """How many neighbours each site attends to."""
    batches: Count = 100
    """The batches in an epoch. A small table's epoch is two passes over it, if that is fewer. Left unnamed, it
    [grows with a large table](method.md#training)."""
    corrected_sites: CountOrZero = 16
    """With more sites than this to forecast, their bases get no correction."""
    base: bool = True
    """If false, the network and its meta-learner forecast alone, and the linear base is only a baseline."""
    networks: Count = 1
    """How many networks are trained from different seeds, on the same batches, and averaged."""
    inputs: Blocks = CONTEXT_BLOCKS
    """The trunk's blocks of inputs. The word `default` stands for all but `earlier_days` and the `window_*` blocks."""
    decomposes: Decomposed = "residual"
    """What is decomposed for the members: the `residual` (the window less its profile), or the `window` itself."""
    embedding: Count = 16
    """The width of the site embedding."""
    attention_heads: Count = 4
    """The number of heads in the attention over neighbours."""
    blocks: CountOrZero = 2
    """The number of residual blocks in the trunk."""
    huber_delta: float = Field(default=0.5, gt=0)
    """The Huber loss's δ: the standardised error at which it turns from quadratic to linear."""
    total_weight: float = Field(default=0.5, ge=0)
    """The loss's λ: the weight of the error in the horizon's total."""
    component_weight: float = Field(default=0.1, ge=0)
    """The loss's μ: the weight of each IMF member's error on its own component."""
    swapped_days: float = Field(default=0.15, ge=0, le=1)
    """Data augmentation: the share of training days that get another day's profile, as an unlisted holiday does."""
    shifted_levels: float = Field(default=0.05, ge=0, le=1)
    """Data augmentation, for counts: the share of the training time that gets a shifted level."""


class Pretrained(Section):
    """A pretrained forecaster as one more member, which needs the extra `pretrained`."""

    model: str | None = None
    """Chronos-2 or Chronos-Bolt: a name on the Hugging Face hub, such as `amazon/chronos-2`, or a folder."""
    revision: str | None = None
    """The hub's branch, tag or commit. A fitted model keeps the commit that it found, or a folder's SHA-256."""
    context: int = Field(default=2048, ge=2, le=8192)
    """How many samples it reads. Its time is about in proportion."""
    origins: Count = 200
    """How many of the validation period's forecasts, over all sites, its weight is fitted to."""


class Base(Section):
    """Each site's linear base forecast."""

    profiles: bool = True
    """Whether to build profiles (historical averages), daily or seasonal."""
    profile_after: bool = True
    """Whether the base also sees the profiles after a horizon of up to two hours, which smooths them."""
    neighbours: int = Field(default=4, ge=0)
    """The most other sites that the base may use as inputs."""


class Correcting(Section):
    """The small networks that correct each site's base."""

    networks: CountOrZero = 8
    """How many networks correct the base. 0 for none."""
    units: Count = 32
    """The width of each network."""
    epochs: Count = 20
    """The networks' passes over the data."""
