"""A network of the Llama family, as transformers has loaded it, on the native engine."""

import re
from typing import Any

import torch
from torch import Tensor

from pipeline.models.native.layers import ACTIVATIONS, Weights
from pipeline.models.native.llama.engine import Llama
from pipeline.models.native.llama.layers import LayerShape, Rotary
from pipeline.settings.inputs import Precision

_FAMILIES = ("llama", "mistral", "qwen2", "qwen3", "smollm3")  # Tower, EuroLLM and SmolLM 1 and 2 are of the first two
# Under `dynamic` the rates change only beyond the stated context. Under `longrope` they change within it.
_FIXED_RATES = ("default", "linear", "dynamic", "llama3", "yarn")
_ROTATED = re.compile(r"\.[qk]_(proj|norm)\.")


def is_llama(config: Any) -> bool:
    """Whether the native engine can run a language model with this configuration."""
    if config.model_type not in _FAMILIES or config.hidden_act not in ACTIVATIONS:
        return False
    rope = getattr(config, "rope_parameters", None) or getattr(config, "rope_scaling", None) or {}
    is_plain = not hasattr(config, "quantization_config") and not hasattr(config, "auto_map")
    return is_plain and rope.get("rope_type", rope.get("type", "default")) in _FIXED_RATES


def llama_engine(network: Any, device: torch.device, precision: Precision) -> Llama:
    """The native engine. It takes the weights out of the network, so that they are never all in memory twice."""
    config, rotary = network.config, network.model.rotary_emb
    shapes = [_shape(config, number) for number in range(config.num_hidden_layers)]
    turning = Rotary(rotary.inv_freq.to(device, torch.float32), rotary.attention_scaling)
    weights = Weights({}, device, precision, config.rms_norm_eps)
    for name, parameter in (*network.model.named_parameters(), ("lm_head.weight", network.lm_head.weight)):
        is_rotated = _ROTATED.search(name)
        weights.unused[name] = _paired(parameter.data, len(rotary.inv_freq)) if is_rotated else parameter.data
    for parameter in network.parameters():
        parameter.data = torch.empty(0)
    return Llama(weights, shapes, turning, config.max_position_embeddings)


def _shape(config: Any, layer: int) -> LayerShape:
    kinds = getattr(config, "layer_types", None)
    slides = config.model_type == "mistral" or (kinds and kinds[layer] == "sliding_attention")
    rotates = config.model_type != "smollm3" or bool(config.no_rope_layers[layer])  # where 1 means that it has them
    heads = config.num_attention_heads, config.num_key_value_heads
    return LayerShape(*heads, config.hidden_act, rotates, config.sliding_window if slides else None)


def _paired(outputs: Tensor, half: int) -> Tensor:
    """transformers turns a head's axis i with its axis i + half. This puts the two side by side."""
    return outputs.unflatten(0, (-1, 2, half)).transpose(1, 2).flatten(0, 2)
