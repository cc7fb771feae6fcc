"""How each metric is headed and rounded, and which tables it appears in."""

from collections.abc import Iterable

from pipeline.metrics.surface import Scores

_HEADINGS = {
    "dp": ("DP", 1),
    "bleu_at_1": ("BLEU@1", 1),
    "bleu_at_n": ("BLEU@N", 1),
    "merged_bleu": ("Merged", 1),
    "ref_bleu": ("RefBLEU", 1),
    "deq": ("DEQ", 2),
    "pll_max": ("PLL max", 2),
    "pll_min": ("PLL min", 2),
    "pll_mean": ("PLL mean", 2),
    "pll_reference": ("PLL reference", 2),
    "madll": ("MADLL", 3),
    "med_bleu": ("MedBLEU", 1),
    "mean_len": ("MeanLen", 3),
    "comet_at_1": ("COMET@1", 3),
    "comet_at_n": ("COMET@N", 3),
    "bertscore_at_1": ("BERTScore@1", 3),
    "bertscore_at_n": ("BERTScore@N", 3),
    "different_candidates": ("Different", 1),
    "tokens_per_second": ("Tokens/s", 0),
    **{f"distinct_{order}": (f"{order}-grams", 1) for order in range(1, 5)},
}

MAIN = ("dp", "bleu_at_1", "bleu_at_n", "merged_bleu", "ref_bleu", "deq", "pll_max", "pll_min", "pll_mean")
LEARNED = ("comet_at_1", "comet_at_n", "bertscore_at_1", "bertscore_at_n")
DETAILS = ("med_bleu", "mean_len", *LEARNED, "pll_reference", "different_candidates", "tokens_per_second")
DISTINCT = tuple(f"distinct_{order}" for order in range(1, 5))
OVERCORRECTION = ("madll", "dp", "bleu_at_1", "bleu_at_1_ref2", "bleu_at_n", "bleu_at_n_ref2")

SMALL_PLL_NOTE = "PLL is from the small demo model, and is not comparable with multilingual BERT's."


def heading(key: str) -> str:
    if key in _HEADINGS:
        return _HEADINGS[key][0]
    base, _, reference = key.rpartition("_ref")
    return f"{_HEADINGS[base][0]} (ref {reference})"


def rounded(key: str, value: float | None) -> str:
    digits = _HEADINGS[key if key in _HEADINGS else key.rpartition("_ref")[0]][1]
    return "-" if value is None else f"{value:.{digits}f}"


def present(keys: Iterable[str], rows: Iterable[Scores]) -> list[str]:
    found = {key for row in rows for key, value in row.items() if value is not None}
    return [key for key in keys if key in found]


def pll_notes(pll_models: Iterable[str], keys: Iterable[str]) -> list[str]:
    small = any(model.startswith("package:") for model in pll_models)
    return [SMALL_PLL_NOTE] if small and any(key.startswith("pll_") for key in keys) else []
