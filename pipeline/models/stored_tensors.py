"""A model's stored weights and the precision to run them in, found without building the model."""

import functools
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from safetensors import SafetensorError, safe_open

from pipeline.errors import InputError, first_line
from pipeline.models.folder import ModelFiles
from pipeline.settings.inputs import ModelSettings, Precision

if TYPE_CHECKING:
    from torch import Tensor

_CURES = {
    "float16": "It ends at 65,504. Set model.precision=bfloat16 or float32, which reach far higher.",
    "float32": "Its weights are probably damaged, or its training diverged. Try another copy or checkpoint.",
}


class StoredTensor(NamedTuple):
    """What a file says of a tensor."""

    shape: tuple[int, ...]
    is_bfloat16: bool


def list_tensors(paths: Collection[Path]) -> dict[str, StoredTensor]:
    """The tensors of a fairseq checkpoint, or of a Hugging Face model's files, by name."""
    found: dict[str, StoredTensor] = {}
    for path in paths:
        found |= _list(path.absolute(), path.stat().st_mtime_ns)
    return found


def read_tensors(paths: Collection[Path], names: Collection[str]) -> "dict[str, Tensor]":
    """Those of the named tensors that the files hold."""
    found: dict[str, Tensor] = {}
    for path in paths:
        if path.suffix == ".safetensors":
            with safe_open(path, "pt") as stored:
                found |= {name: stored.get_tensor(name) for name in set(stored.keys()) & set(names)}
        else:
            found |= {name: tensor for name, tensor in _unpickled(path).items() if name in names}
    return found


@functools.cache
def _list(path: Path, modified: int) -> dict[str, StoredTensor]:
    if path.suffix != ".safetensors":
        tensors = _unpickled(path).items()
        return {name: StoredTensor(tuple(t.shape), str(t.dtype) == "torch.bfloat16") for name, t in tensors}
    try:
        with safe_open(path, "numpy") as stored:  # which needs no torch
            slices = {name: stored.get_slice(name) for name in stored.keys()}  # noqa: SIM118 (it is no dict)
            return {name: StoredTensor(tuple(s.get_shape()), s.get_dtype() == "BF16") for name, s in slices.items()}
    except SafetensorError as error:
        raise InputError(f"cannot read {path} ({first_line(error)}). Download or copy it again.") from error


def _unpickled(path: Path) -> "dict[str, Tensor]":
    import torch

    from pipeline.models.fairseq.checkpoint import read_checkpoint

    if path.suffix != ".bin":
        return read_checkpoint(path).tensors
    try:
        return torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(f"cannot read {path} ({first_line(error)}). Download or copy it again.") from error


def precision_of(settings: ModelSettings, files: ModelFiles) -> Precision:
    """`model.precision`, with `half` decided. A model that was trained in bfloat16 may exceed float16's range."""
    if settings.precision != "half":
        return settings.precision
    return "bfloat16" if any(tensor.is_bfloat16 for tensor in list_tensors(files.weights).values()) else "float16"


def not_finite(precision: Precision) -> InputError:
    """The error for logits or keys that hold a NaN or an infinity."""
    cure = _CURES.get(precision, "Set model.precision=float32.")
    return InputError(f"the model gave numbers that are not finite in {precision}. {cure}")
