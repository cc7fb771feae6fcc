import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.hardware.batching import by_token_budget, in_batches
from pipeline.hardware.compiled import top_k


def fitting(limit):
    def work(batch):
        if len(batch) > limit:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return list(batch)

    return work


def test_batches_shrink_after_running_out_of_memory_and_lose_nothing():
    assert list(in_batches(range(7), 8, fitting(3))) == [[0, 1, 2], [3, 4, 5], [6]]
    with pytest.raises(InputError, match="single sentence"):
        list(in_batches(range(7), 8, fitting(0)))


@given(st.lists(st.integers(1, 30)), st.integers(1, 60))
def test_token_budgets_cover_every_item_once(lengths, budget):
    batches = [lengths[part] for part in by_token_budget(lengths, budget)]
    assert [length for batch in batches for length in batch] == lengths
    assert all(len(batch) == 1 or len(batch) * max(batch) <= budget for batch in batches)


@given(st.integers(1, 9000), st.integers(1, 70), st.integers(0, 99))
def test_top_k_equals_torchs(columns, k, seed):
    scores = torch.randn(3, columns, generator=torch.Generator().manual_seed(seed))
    scores[0, -1] = 9
    values, places = top_k(scores, k)
    assert torch.equal(values, scores.topk(min(k, columns)).values)
    assert torch.equal(scores.gather(1, places), values)
