"""A Llama layer: attention with rotary positions and shared key heads, then a gated feed-forward block."""

from typing import NamedTuple

import torch
from torch import Tensor

from pipeline.models.native.layers import ACTIVATIONS, Weights


class LayerShape(NamedTuple):
    """What a layer's weights do not tell."""

    heads: int
    key_heads: int
    """Each serves heads / key_heads consecutive query heads."""
    activation: str
    rotates: bool
    window: int | None
    """A token attends to so many tokens, itself included, or else to all before it."""


class Rotary(NamedTuple):
    """Rotary positions (Su et al., 2021). Two adjacent axes of a head are one complex number, which is turned."""

    rates: Tensor  # [head width / 2], in radians for each position
    scale: float

    def turns(self, positions: Tensor) -> Tensor:
        """[rows] to complex [rows, 1, head width / 2]."""
        angles = positions.float()[:, None, None] * self.rates
        return torch.polar(torch.full_like(angles, self.scale), angles)


class Layer:
    """Its rows are tokens, of any sentences. The caller decides which attend to which."""

    def __init__(self, weights: Weights, name: str, shape: LayerShape) -> None:
        self.shape = shape
        self.attention_norm = weights.norm(f"{name}.input_layernorm")
        self.project = weights.linear(*(f"{name}.self_attn.{part}_proj" for part in "qkv"))
        has_head_norms = f"{name}.self_attn.q_norm.weight" in weights.unused  # Qwen 3
        self.head_norms = [weights.norm(f"{name}.self_attn.{part}_norm") for part in "qk" if has_head_norms]
        self.output = weights.linear(f"{name}.self_attn.o_proj")
        self.ffn_input = weights.norm(f"{name}.post_attention_layernorm")
        self.gate, self.expand, self.contract = (
            weights.linear(f"{name}.mlp.{part}_proj") for part in ("gate", "up", "down")
        )

    def queries_and_entries(self, x: Tensor, turns: Tensor) -> tuple[Tensor, Tensor]:
        """[rows, width] to [rows, heads, head width], and keys and values as [rows, 2, key heads, head width]."""
        heads, key_heads = self.shape.heads, self.shape.key_heads
        projected = self.project(self.attention_norm(x)).unflatten(1, (heads + 2 * key_heads, -1))
        queries, entries = projected[:, :heads], projected[:, heads:].unflatten(1, (2, key_heads))
        for part, norm in zip((queries, entries[:, 0]), self.head_norms, strict=False):
            part.copy_(norm(part))
        if self.shape.rotates:
            torch.view_as_complex(projected[:, : heads + key_heads].unflatten(2, (-1, 2))).mul_(turns)
        return queries, entries

    def after_attention(self, x: Tensor, attended: Tensor) -> Tensor:
        """From the layer's input and attention's result, [rows, heads, head width]."""
        return self.output(attended.flatten(1)).add_(x)

    def feed_forward(self, x: Tensor) -> Tensor:
        """The layer's output."""
        entered = self.ffn_input(x)
        return self.contract(ACTIVATIONS[self.shape.activation](self.gate(entered)).mul_(self.expand(entered))).add_(x)
