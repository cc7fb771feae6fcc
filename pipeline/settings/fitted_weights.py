"""The arrays that a component has learnt, and their file."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from pipeline.errors import InputError, first_line
from pipeline.files.storage import check_format, write_bytes
from pipeline.text.cleaning import letters_key

FORMAT = 1
SUFFIX = ".safetensors"


class FittedWeights:
    """Named arrays. `made_by` names the component and its version, which alone can read them."""

    def __init__(self, arrays: Mapping[str, Any], made_by: str, fitted_on: str = "") -> None:
        self.arrays, self.made_by = {name: np.array(array, order="C") for name, array in arrays.items()}, made_by
        self._fitted_on = set(fitted_on.split())
        self._tensors: dict[Any, dict[str, Any]] = {}

    def on(self, device: Any) -> dict[str, Any]:
        """The arrays as tensors on a device, to which they are sent once."""
        import torch  # which reading the settings must not load

        if device not in self._tensors:
            self._tensors[device] = {name: torch.from_numpy(array).to(device) for name, array in self.arrays.items()}
        return self._tensors[device]

    def write(self, path: Path, sources: Iterable[str] = ()) -> None:
        """Store them as safetensors, with a hash of each source that they were fitted on."""
        from safetensors.numpy import save

        about = {"format": str(FORMAT), "made_by": self.made_by, "fitted_on": " ".join(map(_hash, sources))}
        write_bytes(path, save(self.arrays, about))

    def count_seen(self, sources: Iterable[str]) -> int:
        """How many of these their file says that they were fitted on."""
        return sum(_hash(source) in self._fitted_on for source in sources)

    @classmethod
    def read(cls, path: Path, made_by: str) -> Self:
        """What `write` stored for this component."""
        from safetensors import SafetensorError, safe_open

        cure = "Name the file that a run with this component left in its folder."
        try:
            with safe_open(path, "numpy") as stored:
                about, names = stored.metadata() or {}, stored.keys()
                if about.get("made_by") != made_by:
                    raise InputError(f"{path} is for {about.get('made_by', 'something else')}, not {made_by}. {cure}")
                check_format(int(about["format"]), FORMAT, path)
                return cls({name: stored.get_tensor(name) for name in names}, made_by, about.get("fitted_on", ""))
        except (OSError, SafetensorError, KeyError, ValueError) as error:
            raise InputError(f"cannot read {path} ({first_line(error)}). {cure}") from error


def _hash(source: str) -> str:
    return hashlib.sha256(letters_key(source).encode()).hexdigest()[:12]
