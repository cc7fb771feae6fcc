"""The metrics computed the obvious way. The benchmarks time them, and the tests take them as right."""

import itertools
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import torch
from sacrebleu import BLEU

Lists = Sequence[Sequence[str]]


def plain_metrics(
    lists: Lists, references: Sequence[str], language: str = "en", baseline: Lists | None = None
) -> dict[str, float | None]:
    corpus = BLEU(smooth_method="none", effective_order=True, trg_lang=language, force=True)
    sentence = BLEU(smooth_method="add-k", effective_order=True, trg_lang=language)

    def bleu(hypotheses: Sequence[str], against: Sequence[str] = references) -> float:
        return corpus.corpus_score(hypotheses, [against]).score

    def with_quality(candidates: Lists) -> list[list[tuple[float, str]]]:
        return [
            [(sentence.sentence_score(text, [reference]).score, text) for text in texts]
            for texts, reference in zip(candidates, references, strict=True)
        ]

    def oracle(scored: list[list[tuple[float, str]]]) -> float:
        return bleu([max(line, key=lambda entry: entry[0])[1] for line in scored])

    ranks, scored = list(zip(*lists, strict=True)), with_quality(lists)
    tokens = [[corpus.tokenizer(text).split() for text in rank] for rank in ranks]
    reference_length = sum(len(corpus.tokenizer(text).split()) for text in references)
    metrics: dict[str, float | None] = {
        "dp": 100
        - fmean(bleu(one, other) if any(one + other) else 100 for one, other in itertools.permutations(ranks, 2)),
        "bleu_at_1": bleu(ranks[0]),
        "bleu_at_n": oracle(scored),
        "med_bleu": bleu([sorted(line, key=lambda entry: entry[0])[len(line) // 2][1] for line in scored]),
        "ref_bleu": fmean(map(bleu, ranks)),
        "mean_len": fmean(sum(map(len, rank)) / reference_length for rank in tokens),
    }
    for n in range(1, 5):
        ngrams = [
            tuple(text[start : start + n]) for rank in tokens for text in rank for start in range(len(text) - n + 1)
        ]
        metrics[f"distinct_{n}"] = 100 * len(set(ngrams)) / len(ngrams) if ngrams else None
    if baseline:
        metrics["merged_bleu"] = oracle(
            [theirs + ours for theirs, ours in zip(with_quality(baseline), scored, strict=True)]
        )
    return metrics


@torch.no_grad()
def plain_pll(model: Any, tokenizer: Any, text: str) -> float:
    """One batch per text, a row per masked token, and the model's whole output."""
    ids = torch.tensor(tokenizer(text)["input_ids"])
    positions = torch.arange(1, len(ids) - 1)
    masked = ids.repeat(len(positions), 1)
    masked[positions - 1, positions] = tokenizer.mask_token_id
    log_probs = model(masked).logits[positions - 1, positions].log_softmax(1)
    return float(log_probs[positions - 1, ids[positions]].mean())
