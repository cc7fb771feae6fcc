"""What is trained, how fast and for how long."""

from typing import Annotated, Any

from pydantic import Field

from pipeline.errors import InputError
from pipeline.settings.base import Count, Natural, Section, parse, setting

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
LIMITS = {"epochs", "minutes"}
"""A run may continue under other values of these."""


class Schedule(Section):
    """The recipe's flags."""

    affects = None
    lora: Count | None = setting(None, "Only adapters of this rank are trained, and then merged into the weights.")
    learning_rate: Positive = setting(
        3e-4,
        "This is AdamW's highest rate. T5-small learns faster at 2e-3, and a whole language model needs about 2e-5.",
    )
    warmup: Count = setting(100, "The rate rises for so many updates, and then falls as their inverse square root.")
    batch_tokens: Count = setting(2048, "A batch has at most this many tokens, of both sides and with padding.")
    accumulate: Count = setting(1, "An update is made from this many batches.")
    validate_every: Count = setting(200, "The validation loss is measured, and the run saved, after so many updates.")
    patience: Count = setting(3, "Training ends when so many validations in a row bring no new lowest loss.")
    epochs: Positive = setting(20, "Training pauses after so many passes over the corpus.")
    minutes: Positive | None = setting(None, "Training pauses after so long, as before a SLURM job's time limit.")
    seed: Natural = setting(1, "This decides the order of the batches and the dropout.")


def flag_of(field: str) -> str:
    """How the recipe's command line spells a field."""
    return "--" + field.replace("_", "-")


def parse_schedule(values: dict[str, Any]) -> Schedule:
    """The schedule with these values, or an error that names the flag."""
    try:
        return parse(Schedule, values)
    except InputError as error:
        field, _, rest = str(error).partition("=")
        raise InputError(f"{flag_of(field)}={rest}") from error
