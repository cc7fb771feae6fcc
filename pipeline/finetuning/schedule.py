"""What is trained, how fast and for how long."""

from typing import Annotated

from pydantic import Field

from pipeline.settings.base import Count, Natural, Section, setting

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
LIMITS = {"epochs", "minutes"}
"""A run may continue under other values of these."""


class Schedule(Section):
    """The recipe's flags."""

    affects = None
    lora: Count | None = setting(None, "Only adapters of this rank are trained, and then merged into the weights.")
    learning_rate: Positive = setting(
        3e-4, "AdamW's highest rate. It suits T5 and adapters; a whole language model needs about 2e-5."
    )
    warmup: Count = setting(100, "The rate rises for so many updates, and then falls as their inverse square root.")
    batch_tokens: Count = setting(2048, "A batch has at most this many tokens, of both sides and with padding.")
    accumulate: Count = setting(1, "An update is made from this many batches.")
    validate_every: Count = setting(200, "The validation loss is measured, and the run saved, after so many updates.")
    patience: Count = setting(3, "Training ends when so many validations in a row bring no new lowest loss.")
    epochs: Positive = setting(20, "Training pauses after so many passes over the corpus.")
    minutes: Positive | None = setting(None, "Training pauses after so long, as before a SLURM job's time limit.")
    seed: Natural = setting(1, "This decides the order of the batches and the dropout.")
