"""A fairseq checkpoint of any age as the native Transformer."""

import re
from typing import Any

import torch
from torch import Tensor

from pipeline.errors import InputError
from pipeline.models.fairseq.checkpoint import Checkpoint
from pipeline.models.native.layers import ACTIVATIONS, StackShape, Weights, sinusoids
from pipeline.models.native.transformer import Transformer
from pipeline.settings.inputs import Precision

_ARCHITECTURES = re.compile(r"transformer(_tiny|_iwslt_de_en|(_vaswani)?_wmt(19)?_[a-z]{2}_[a-z]{2}(_big)?(_t2t)?)?")
_UNSUPPORTED_OPTIONS = (
    "adaptive_input",
    "adaptive_softmax_cutoff",
    "base_layers",
    "cross_self_attention",
    "decoder_xformers_att_config",
    "encoder_xformers_att_config",
    "no_cross_attention",
)
_ACTIVATION_NAMES = {"gelu_accurate": "gelu_tanh", "gelu_fast": "gelu_tanh"}
_OLD_NORMS = {
    "encoder": ("self_attn_layer_norm", "final_layer_norm"),
    "decoder": ("self_attn_layer_norm", "encoder_attn_layer_norm", "final_layer_norm"),
}
_FIRST_POSITION = 2  # fairseq counts positions from the padding index plus one


def native_engine(checkpoint: Checkpoint, device: torch.device, precision: Precision) -> Transformer:
    """Build it, or refuse by name what it does not implement."""
    options = checkpoint.options
    try:
        _refuse_unsupported(options)
        tensors = _modern_names(checkpoint.tensors)
        for stack, side in (("encoder", "source"), ("decoder", "target")):
            tensors[f"{stack}.positions"] = _positions(tensors, options, stack, side)
        weights = Weights(tensors, device, precision)
        return Transformer(weights, _shape(options, "encoder"), _shape(options, "decoder"))
    except InputError as error:
        raise InputError(f"{checkpoint.path}: {error} Try model.engine=fairseq.") from error


def _refuse_unsupported(options: dict[str, Any]) -> None:
    if not _ARCHITECTURES.fullmatch(str(options.get("arch"))):
        raise InputError(f"the native engine does not implement the architecture {options.get('arch')}.")
    for name in _UNSUPPORTED_OPTIONS:
        if options.get(name):
            raise InputError(f"the native engine does not implement {name}={options[name]}.")


def _shape(options: dict[str, Any], stack: str) -> StackShape:
    named = options.get("activation_fn") or "relu"
    activation = _ACTIVATION_NAMES.get(named, named)
    if activation not in ACTIVATIONS:
        raise InputError(f"the native engine does not implement activation_fn={named}.")
    if not options.get(f"{stack}_attention_heads"):
        raise InputError(f"the checkpoint does not state {stack}_attention_heads.")
    return StackShape(
        heads=options[f"{stack}_attention_heads"],
        pre_norm=bool(options.get(f"{stack}_normalize_before")),
        activation=activation,
        scale_embedding=not options.get("no_scale_embedding"),
    )


def _positions(tensors: dict[str, Tensor], options: dict[str, Any], stack: str, side: str) -> Tensor:
    if options.get(f"{stack}_learned_pos") and not options.get("no_token_positional_embeddings"):
        return tensors.pop(f"{stack}.embed_positions.weight")[_FIRST_POSITION:]
    count = options.get(f"max_{side}_positions") or 1024
    table = sinusoids(_FIRST_POSITION, count, tensors[f"{stack}.embed_tokens.weight"].shape[1])
    return table.zero_() if options.get("no_token_positional_embeddings") else table


def _modern_names(stored: dict[str, Tensor]) -> dict[str, Tensor]:
    tensors: dict[str, Tensor] = {}
    for name, tensor in stored.items():
        if name.endswith((".version", "._float_tensor", ".embed_positions.weights")):
            continue
        if fused := re.fullmatch(r"(.*)\.in_proj_(weight|bias)", name):
            for part, block in zip("qkv", tensor.chunk(3), strict=True):
                tensors[f"{fused[1]}.{part}_proj.{fused[2]}"] = block
        elif norm := re.fullmatch(r"((encoder|decoder)\.layers\.\d+)\.layer_norms\.(\d)\.(\w+)", name):
            tensors[f"{norm[1]}.{_OLD_NORMS[norm[2]][int(norm[3])]}.{norm[4]}"] = tensor
        else:
            tensors[name] = tensor
    if "decoder.output_projection.weight" not in tensors:
        shared = tensors["decoder.embed_tokens.weight"]
        tensors["decoder.output_projection.weight"] = tensors.pop("decoder.embed_out", shared)
    return tensors
