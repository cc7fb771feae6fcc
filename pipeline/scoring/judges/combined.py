"""Several judges as one."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from pipeline.errors import InputError
from pipeline.nbest import NBestList
from pipeline.scoring.base import Context
from pipeline.scoring.judges.base import Judge, judged
from pipeline.settings.base import Declared, setting
from pipeline.settings.components import ComponentName


def _built(members: Any) -> dict[str, Judge]:
    if not (isinstance(members, dict) and all(isinstance(values, dict | Judge) for values in members.values())):
        raise InputError("each judge's settings go under its name, as in +judge.members.sentence_encoder.weight=2.")
    built = {}
    for name, values in members.items():
        prefix = f"judge.members.{name}."
        judge = values if isinstance(values, Judge) else Judge.build(values, prefix, Judge.shipped().get(name))
        if judge.margin is not None:
            raise InputError(f"{prefix}margin has no effect. Set judge.margin, which applies to the weighted sum.")
        built[name] = judge.named_by(f"{prefix}path")
    return built


class CombinedJudge(Judge):
    """The sum of its members' scores, each times its weight."""

    name = "combined"
    members: Annotated[dict[ComponentName, Judge], BeforeValidator(_built)] = setting(
        {}, "`judge=combined` adds up these judges, as in `+judge.members.sentence_encoder.weight=2`."
    )

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if not (self.members and all(member.parts for member in self.members.values())):
            raise ValueError("judge=combined needs judges as members, as in +judge.members.sentence_encoder.weight=2.")
        return self

    @property
    def parts(self) -> Sequence[Judge]:
        return [part for member in self.members.values() for part in member.parts]

    @property
    def overlap(self) -> float:
        return sum(member.weight_in_use * member.overlap for member in self.members.values())

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        totals = [np.zeros(len(nbest.candidates)) for nbest in lists]
        for member in self.members.values():
            for total, scores in zip(totals, judged(member, lists, context), strict=True):
                total += member.weight_in_use * np.array(scores)
        return [total.tolist() for total in totals]

    def described(self, prefix: str = "") -> Iterator[Declared]:
        yield from (entry for entry in super().described(prefix) if entry.key != f"{prefix}members")
        for name, member in self.members.items():
            yield from member.described(f"{prefix}members.{name}.")
