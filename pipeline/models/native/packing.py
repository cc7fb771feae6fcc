"""Whole sentences as rows, end to end, so that matrix products spend nothing on padding."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from pipeline.hardware.devices import upload_together
from pipeline.hardware.linear import padded_rows
from pipeline.models.model import Tokens


class Packing:
    """A row for each token. Only attention needs the padded grid of sentences by positions."""

    def __init__(self, sentences: Sequence[Tokens], device: torch.device) -> None:
        lengths = np.array([len(sentence) for sentence in sentences])
        real = np.arange(lengths.max()) < lengths[:, None]
        rows = padded_rows(int(lengths.sum()))
        cells, tokens = np.flatnonzero(real)[rows], np.concatenate(sentences, dtype=np.int64)[rows]
        arrays = (tokens[:, None], cells[:, None] % lengths.max(), real[:, None, None], cells, real.cumsum() - 1)
        # The first two are [rows, 1], and the mask is [sentences, 1, 1, length].
        self.tokens, self.positions, self.mask, self._cell_of_row, self._row_of_cell = upload_together(device, *arrays)

    def grid(self, rows: Tensor) -> Tensor:
        """[rows, ...] to [sentences, length, ...]. The padding repeats each sentence's last row."""
        return rows.index_select(0, self._row_of_cell).unflatten(0, (len(self.mask), -1))

    def attend(self, attention: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        """Attention over [sentences, heads, length, head width], with [rows, heads, 1, head width] in and out."""
        attended = attention(*(self.grid(projection[:, :, 0]).transpose(1, 2) for projection in inputs))
        return attended.transpose(1, 2).flatten(0, 1).index_select(0, self._cell_of_row)[:, :, None]
