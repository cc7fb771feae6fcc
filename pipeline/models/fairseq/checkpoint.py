"""Reading a fairseq checkpoint without running any of its code.

torch's own `weights_only` mode refuses real checkpoints, which hold training meters and OmegaConf
trees. Here every class outside a short list becomes a placeholder that only keeps its data.
"""

import argparse
import collections
import pickle
import types
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pipeline.errors import InputError, first_line

_TENSOR_BUILDERS = ("_rebuild_tensor", "_rebuild_tensor_v2", "_rebuild_parameter")


class _Placeholder(dict):
    """Stands in for any class or function: it can be called, filled and given state, and does nothing."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __hash__(self) -> int:  # type: ignore[override]
        return id(self)

    def __call__(self, *arguments: Any) -> "_Placeholder":
        return _Placeholder(*arguments)

    def extend(self, items: Any) -> None:
        pass

    append = extend


class _DataOnlyUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if module == "torch._utils" and name in _TENSOR_BUILDERS:
            # Wrapped, because a pickle can set attributes on whatever it is handed.
            return lambda *arguments: getattr(torch._utils, name)(*arguments)
        return type(name, (_Placeholder,), {})


_DATA_ONLY_PICKLE = types.SimpleNamespace(
    __name__="data_only_pickle",
    Unpickler=_DataOnlyUnpickler,
    load=lambda stream, **options: _DataOnlyUnpickler(stream, **options).load(),
)


@dataclass(frozen=True)
class Checkpoint:
    """The data in a fairseq checkpoint."""

    path: Path
    options: dict[str, Any]
    """The training options, flat and under their command-line names."""
    tensors: dict[str, Tensor]

    def namespace(self) -> argparse.Namespace:
        """The options as fairseq's model builders take them."""
        return argparse.Namespace(**self.options)


def read_checkpoint(path: Path) -> Checkpoint:
    """A checkpoint's weights and options, from the layout of any fairseq release."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if any(name.endswith("/constants.pkl") for name in archive.namelist()):
                    raise ValueError("it is TorchScript, which is code")
        with path.open("rb") as stream:
            state = torch.load(stream, "cpu", pickle_module=_DATA_ONLY_PICKLE, weights_only=False)
        tensors = {name: value for name, value in state["model"].items() if isinstance(value, Tensor)}
        return Checkpoint(path, _options(state), tensors)
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(
            f"{path} is not a complete fairseq checkpoint ({first_line(error)}). Download or copy it again."
        ) from error


def _options(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("args") is not None:
        return _plain(state["args"])
    config = _plain(state["cfg"])
    task, model = config.get("task") or {}, config["model"]
    options = {name: task[name] for name in ("source_lang", "target_lang") if name in task}
    options |= {"task": task.get("_name"), "arch": model.get("_name")}
    for name, value in model.items():
        if name in ("encoder", "decoder", "quant_noise") and isinstance(value, dict):
            options |= {f"{name}_{inner}": setting for inner, setting in value.items()}
        elif value is not None or name not in options:
            options[name] = value
    for name in ("max_source_positions", "max_target_positions"):
        if not isinstance(options.get(name), int):
            options[name] = task.get(name)
    return options


def _plain(value: Any) -> Any:
    """The data inside placeholders for Namespace objects and OmegaConf nodes."""
    if isinstance(value, _Placeholder):
        state = getattr(value, "state", None)
        if not isinstance(state, dict):
            return None
        return _plain(state.get("_content", state.get("_val", state)))
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    return [_plain(inner) for inner in value] if isinstance(value, list) else value
