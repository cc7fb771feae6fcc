"""Which keys a sentence's neighbours are taken from."""

from typing import Annotated

from pydantic import Field

from pipeline.settings.base import Count, setting
from pipeline.settings.components import Component


class Retrieval(Component):
    """The base class takes all keys (Khandelwal et al., 2021), which must be extracted and indexed first."""

    conf_group = "retrieval"
    name = "full"


class SubsetRetrieval(Retrieval):
    """The keys of the pairs whose sources are most like the sentence (Deguchi et al., 2023; Dai et al., 2023).

    It needs only a text index, and costs a pass of the model over each pair the first time that it is chosen.
    """

    name = "subset"
    pairs: Count = setting(32, "Subset retrieval: the number of similar training pairs for each sentence.")
    matches: Annotated[float, Field(ge=0, lt=1)] = setting(
        0.0, "Subset retrieval: the share of a list for the stored translations of similar sources."
    )
