"""Layer 1: rules that map a traffic situation to a plan, and learn from the delay that follows."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...arrays import Floats
from ...errors import InputError
from ...storage.files import json_text, write_atomically
from .junction import MOVEMENTS, PHASES, Junction
from .plans import check_plan
from .search import best_plan, model_delay


class Rule(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    flows: Annotated[tuple[float, ...], Field(min_length=len(MOVEMENTS), max_length=len(MOVEMENTS))]
    plan: Annotated[tuple[int, ...], Field(min_length=len(PHASES), max_length=len(PHASES))]
    factor: float = Field(default=1, ge=0)  # the ratio of the measured delay to the modelled delay
    uses: int = 0


class _Stored(BaseModel):
    kind: Literal["decomp-ensemble signal rules"] = "decomp-ensemble signal rules"
    format: Literal[1] = 1
    movements: tuple[str, ...] = MOVEMENTS  # for the reader: the order of each rule's flows
    phases: tuple[tuple[str, ...], ...] | None = None  # what each plan's phases serve; early files lack it
    rules: list[Rule]


class Rules:
    def __init__(self, junction: Junction) -> None:
        self.junction = junction
        self.rules: list[Rule] = []

    def near(self, flows: Floats) -> list[Rule]:
        reach = self.junction.control.near * self.junction.lane_counts
        return [rule for rule in self.rules if (np.abs(flows - rule.flows) <= reach).all()]

    def choose(self, flows: Floats) -> Rule:
        """Of the rules near these flows, the one with the least expected delay. If none is near, a new one."""
        if near := self.near(flows):
            return min(near, key=lambda rule: rule.factor * float(model_delay(rule.plan, flows, self.junction)))
        # It starts at the tried rules' mean factor, or it would be preferred only for being untried.
        factor = float(np.mean([rule.factor for rule in self.rules if rule.uses] or 1))
        self.rules.append(Rule(flows=tuple(flows), plan=best_plan(flows, self.junction), factor=factor))
        return self.rules[-1]

    def learn(self, rule: Rule, flows: Floats, delay: float) -> None:
        """Update a rule's factor with a measured delay: a plain mean at first, and then an exponential one."""
        rule.uses += 1
        rate = max(1 / rule.uses, self.junction.control.learning_rate)
        rule.factor += rate * (delay / float(model_delay(rule.plan, flows, self.junction)) - rule.factor)

    def save(self, path: Path) -> None:
        stored = _Stored(phases=self.junction.phases, rules=self.rules)
        write_atomically(path, json_text(stored.model_dump(mode="json")))

    @classmethod
    def load(cls, path: Path, junction: Junction) -> Self:
        self = cls(junction)
        try:
            stored = _Stored.model_validate(json.loads(path.read_bytes()))
        except OSError as error:
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Name a file from a run's rules folder."
            ) from None
        except (ValueError, RecursionError) as error:
            where = error.errors()[0]["loc"] if isinstance(error, ValidationError) else ()
            mend = "A newer release wrote it" if where == ("format",) else "Name a file from a run's rules folder"
            raise InputError(f"{path} does not hold signal rules that this release can read. {mend}.") from None
        if stored.phases and list(map(set, stored.phases)) != list(map(set, junction.phases)):
            raise InputError(f"The rules in {path.name} were made for another order of phases. Leave --rules out.")
        self.rules = stored.rules
        for number, rule in enumerate(self.rules, 1):
            check_plan(rule.plan, junction, f"Rule {number} in {path.name}")
        return self
