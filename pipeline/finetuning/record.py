"""What a fine-tuning run was given and how its validation loss went, as its folder keeps them."""

import logging
import math
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pipeline.errors import InputError
from pipeline.files.storage import check_format, read_json, write_json

log = logging.getLogger(__name__)

FORMAT = 1
CHECKPOINTS = "checkpoints"


class Validation(NamedTuple):
    """The loss per target token, in nats, after so many updates."""

    updates: int
    epochs: float
    loss: float


@dataclass
class Record:
    """A run's history. Its first validation is of the model as it came."""

    FILE: ClassVar[str] = "finetuning.json"
    folder: Path
    inputs: dict[str, Any]
    losses: list[Validation] = field(default_factory=list)
    seconds: float = 0.0
    has_ended: bool = False

    @classmethod
    def read(cls, folder: Path) -> Self:
        """The record in a folder."""
        stored = read_json(folder / cls.FILE)
        check_format(stored["format"], FORMAT, folder / cls.FILE)
        losses = [Validation(**validation) for validation in stored["losses"]]
        return cls(folder, stored["inputs"], losses, stored["seconds"], stored["has_ended"])

    @classmethod
    def open(cls, folder: Path, inputs: dict[str, Any]) -> Self:
        """A new record, or that of the run in `folder`, which must have had the same inputs."""
        if not (folder / cls.FILE).exists():
            if folder.exists() and (folder.is_file() or any(folder.iterdir())):
                raise InputError(f"{folder} is not empty. Choose a new folder, or delete this one.")
            record = cls(folder, inputs)
            record.write()
            return record
        record = cls.read(folder)
        if changed := [name for name, value in inputs.items() if record.inputs.get(name) != value]:
            if record.last_checkpoint() or record.has_ended:
                raise InputError(f"the run in {folder} had other {changed[0]}. Give the same, or choose a new folder.")
            return cls(folder, inputs)  # nothing has been learnt yet, as after running out of memory
        return record

    @property
    def best(self) -> Validation:
        """The validation of the weights that are kept."""
        return min(self.losses[1:], key=lambda validation: validation.loss)

    def last_checkpoint(self) -> str | None:
        """The newest whole one. The trainer writes its state last."""
        whole = [path.parent for path in self.folder.glob(f"{CHECKPOINTS}/checkpoint-*/trainer_state.json")]
        return str(max(whole, key=lambda path: int(path.name.rpartition("-")[2]))) if whole else None

    def add(self, updates: int, epochs: float, loss: float) -> None:
        """Note a validation, in place of any that an interrupted run made as late."""
        if not math.isfinite(loss):
            raise InputError(f"the loss is {loss} after {updates} updates. Lower --learning-rate, in a new folder.")
        self.losses = [*(known for known in self.losses if known.updates < updates), Validation(updates, epochs, loss)]
        log.info("Update %d, epoch %.2f: validation loss %.4f.", updates, epochs, loss)
        self.write()

    def has_stalled(self, patience: int) -> bool:
        """Whether so many validations have followed the best."""
        return len(self.losses) > 1 and len(self.losses) - 1 - self.losses.index(self.best) >= patience

    def summary(self) -> str:
        """What the run has gained."""
        before, best = self.losses[0].loss, self.best
        return f"The validation loss went from {before:.4f} to {best.loss:.4f}, at update {best.updates}."

    def close(self) -> None:
        """Call this once the model is written. The checkpoints of a run that is only paused are kept."""
        self.write()
        log.info("Wrote %s. %s", self.folder, self.summary())
        if self.best.loss >= self.losses[0].loss:
            log.warning("That is no better than the model was. Try a lower --learning-rate, or more pairs.")
        if self.has_ended:
            shutil.rmtree(self.folder / CHECKPOINTS)
        else:
            log.info("The run is paused. The same command continues it, given --epochs and --minutes enough.")

    def write(self) -> None:
        """Store the record."""
        losses = [validation._asdict() for validation in self.losses]
        values = {"inputs": self.inputs, "losses": losses, "seconds": self.seconds, "has_ended": self.has_ended}
        write_json(self.folder / self.FILE, {"format": FORMAT, **values})
