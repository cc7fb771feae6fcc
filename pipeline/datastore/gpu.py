"""Putting an IVFPQ index on the GPUs, where FAISS's limits and the cards' memory allow."""

import logging
from typing import Any

import torch
from torch import Tensor

import faiss  # isort: skip

from pipeline.datastore.layout import Layout

log = logging.getLogger(__name__)

MAX_SELECTION = 2048  # for both k and probes
_CODE_BYTES = (8, 16, 24, 32, 40, 48, 56, 64, 96)
_HEADROOM = 4 << 30  # bytes a card, for decoding and for FAISS's scratch space


def why_not_on_gpu(layout: Layout, k: int, probes: int) -> str | None:
    if layout.kind == "fastscan":
        return "FastScan indexes run on CPUs only"
    if max(k, probes) > MAX_SELECTION:
        return f"FAISS's GPU search stops at {MAX_SELECTION} neighbours and probes"
    if layout.code_bytes not in _CODE_BYTES:
        return f"FAISS's GPU search has no {layout.code_bytes}-byte codes"
    return None


def choose_cards(index_bytes: int, free_bytes: dict[int, int], preferred: int) -> list[int]:
    """The fewest cards that hold an equal share each, the model's own first. Empty if all are too few."""
    cards = sorted(free_bytes, key=lambda card: (card != preferred, -free_bytes[card]))
    for count in range(1, len(cards) + 1):
        if all(index_bytes / count + _HEADROOM <= free_bytes[card] for card in cards[:count]):
            return cards[:count]
    return []


class GpuSearch:
    def __init__(self, index: Any, cards: list[int], probes: int) -> None:
        import faiss.contrib.torch_utils as _  # noqa: F401  (lets searches take and return CUDA tensors)

        options = faiss.GpuMultipleClonerOptions()
        options.useFloat16 = True  # float32 look-up tables for 64-byte codes exceed shared memory
        options.shard = True
        self.index = faiss.index_cpu_to_gpus_list(index, options, cards)
        faiss.GpuParameterSpace().set_index_parameter(self.index, "nprobe", probes)
        self.one_card = len(cards) == 1

    def search(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        # An index split over cards merges its results on the host.
        return self.index.search((queries if self.one_card else queries.cpu()).contiguous(), k)


def gpu_search(index: Any, layout: Layout, k: int, probes: int, device: torch.device) -> GpuSearch | None:
    reason = why_not_on_gpu(layout, k, probes) if faiss.get_num_gpus() else "faiss-gpu is not installed"
    if reason is None:
        free = {card: torch.cuda.mem_get_info(card)[0] for card in range(torch.cuda.device_count())}
        if cards := choose_cards(layout.index_bytes, free, device.index or 0):
            return GpuSearch(index, cards, probes)
        reason = f"its {layout.index_bytes / 1e9:.1f} GB do not fit on the GPUs"
    log.warning("The index stays on the CPU: %s.", reason)
    return None
