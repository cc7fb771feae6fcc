"""The settings of the neighbours' vote."""

import re
from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError

from pipeline.settings.base import Count, Section, setting

_AUTO = re.compile(r"(?:(\d*\.?\d+)x)?auto")
_POSITIVE: TypeAdapter[float] = TypeAdapter(Annotated[float, Field(gt=0, allow_inf_nan=False)])


def times_auto(temperature: object) -> float | None:
    """1 for `auto`, 5 for `5xauto`, and None for a plain number."""
    relative = _AUTO.fullmatch(str(temperature))
    return float(relative[1] or 1) if relative else None


def _temperature(value: Any) -> float | str:
    if factor := times_auto(value):
        return "auto" if factor == 1 else value
    try:
        return _POSITIVE.validate_python(value)
    except ValidationError:
        cure = "Give a number above 0, auto, or a multiple of it such as 5xauto."
        raise ValueError(f"knn.temperature={value} is no temperature. {cure}") from None


class Knn(Section):
    """How the neighbours vote: p = weight * p_knn + (1 - weight) * p_model (Khandelwal et al., 2021)."""

    enabled: bool = setting(True, "The neighbours from the datastore vote. With `false`, the model translates alone.")
    k: Count = setting(64, "This many neighbours vote on each token.", most=4096)
    weight: Annotated[float, Field(ge=0, le=1)] = setting(
        0.5, "The neighbours have this share of the probability. It is the interpolation weight λ."
    )
    temperature: Annotated[float | str, PlainValidator(_temperature)] = setting(
        10.0,
        "A vote is exp(-distance / τ), with this as τ. `auto` and its multiples, such as `3xauto`, suit any model.",
    )
    uniquify: bool = setting(False, "Each token gets the vote of its nearest neighbour only.")
