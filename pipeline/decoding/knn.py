"""The settings of the neighbours' vote."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.settings.base import Count, Section, setting


class Knn(Section):
    """How the neighbours vote: p = weight * p_knn + (1 - weight) * p_model (Khandelwal et al., 2021)."""

    enabled: bool = setting(True, "Use the datastore. Without it, the model translates alone.")
    k: Count = setting(64, "The number of neighbours that vote.")
    weight: Annotated[float, Field(ge=0, le=1)] = setting(0.5, "The neighbours' share of the probability.")
    temperature: Annotated[float, Field(gt=0)] | Literal["auto"] = setting(
        10.0, "A vote is exp(-distance / temperature). `auto`, as under `model=hf`, scales it to the keys' distances."
    )
    uniquify: bool = setting(False, "Count only the nearest neighbour of each token.")
