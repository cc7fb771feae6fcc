"""Attention keys and values kept between decoding steps."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention as attention

_SPARE_POSITIONS = 16


class SourceCache:
    """The encoder's keys and values, held once per sentence however many rows read them."""

    def __init__(self, layers: list[tuple[Tensor, ...]], mask: Tensor) -> None:
        self.layers = layers  # keys and values: [sentences, heads, length, head width]
        self.mask = mask  # [sentences, 1, 1, length]
        self.sentences = np.arange(len(mask))

    def attend(self, layer: int, queries: Tensor) -> Tensor:
        keys, values = self.layers[layer]
        return attention(queries, keys, values, self.mask)

    def assign_rows(self, sentence_of_row: np.ndarray) -> None:
        """Give each row a cell in a grid of sentences by rows, and forget finished sentences."""
        sentences, line, counts = np.unique(sentence_of_row, return_inverse=True, return_counts=True)
        if len(sentences) < len(self.sentences):
            kept = torch.from_numpy(np.searchsorted(self.sentences, sentences)).to(self.mask.device)
            self.layers = [(keys[kept], values[kept]) for keys, values in self.layers]
            self.mask, self.sentences = self.mask[kept], sentences
        rank = np.argsort(np.argsort(line, kind="stable"))
        column = rank - (np.cumsum(counts) - counts)[line]
        self.columns = int(counts.max())
        self.cells = torch.from_numpy(line * self.columns + column).to(self.mask.device)

    def attend_rows(self, layer: int, queries: Tensor) -> Tensor:
        """[rows, heads, 1, head width] in and out."""
        grid = queries.new_zeros(len(self.sentences) * self.columns, queries.shape[1], queries.shape[3])
        grid.index_copy_(0, self.cells, queries[:, :, 0])
        attended = self.attend(layer, grid.unflatten(0, (-1, self.columns)).transpose(1, 2))
        return attended.transpose(1, 2).flatten(0, 1).index_select(0, self.cells)[:, :, None]


class PrefixCache:
    """Self-attention keys and values, a lane per prefix.

    A prefix passes its lane to its first continuation, so only forks copy anything.
    """

    def __init__(self, layers: int, rows: int) -> None:
        self.layers = layers
        self.lane_of_row = np.arange(rows)
        self.length = 0
        self.memory: Tensor | None = None  # [layers, 2, lanes, heads, positions, head width]

    def advance(self, parents: np.ndarray) -> np.ndarray:
        """Make room for one more token. Returns each new row's lane; the lanes in use have no gaps."""
        rows = len(parents)
        inherited = self.lane_of_row[parents]
        stays = np.zeros(rows, dtype=bool)
        stays[np.unique(inherited, return_index=True)[1]] = True
        stays &= inherited < rows
        free = np.ones(rows, dtype=bool)
        free[inherited[stays]] = False
        self.lane_of_row = inherited.copy()
        self.lane_of_row[~stays] = np.flatnonzero(free)

        if self.memory is not None:
            past = self.memory[..., : self.length, :]
            forks = past.index_select(2, torch.from_numpy(inherited[~stays]).to(past.device))
            if rows > self.memory.shape[2] or self.length == self.memory.shape[4]:
                self.memory = self._allocate(past[0, 0], rows + rows // 4)
                shared = min(rows, past.shape[2])
                self.memory[:, :, :shared, :, : self.length] = past[:, :, :shared]
            lanes = torch.from_numpy(self.lane_of_row[~stays]).to(past.device)
            self.memory[..., : self.length, :].index_copy_(2, lanes, forks)
        self.length += 1
        return self.lane_of_row

    def attend(self, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        """Store the newest token's keys and values, then attend. All are [lanes, heads, 1, head width]."""
        lanes, heads, _, width = queries.shape
        if self.memory is None:
            self.memory = self._allocate(keys, lanes)
        past_keys, past_values = self.memory[layer, :, :lanes, :, : self.length]
        past_keys[:, :, -1:] = keys
        past_values[:, :, -1:] = values
        # For one query a row, two batched products beat the fused kernel.
        scores = torch.bmm((queries * width**-0.5).flatten(0, 1), past_keys.flatten(0, 1).mT)
        return torch.bmm(scores.softmax(-1), past_values.flatten(0, 1)).unflatten(0, (lanes, heads))

    def _allocate(self, like: Tensor, lanes: int) -> Tensor:
        positions = self.length + max(_SPARE_POSITIONS, self.length // 2)
        return like.new_empty(self.layers, 2, lanes, like.shape[1], positions, like.shape[3])
