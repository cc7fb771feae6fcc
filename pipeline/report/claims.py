"""The paper's claims, each as a difference between two rows that must pass a threshold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pipeline.report.bootstrap import interval
from pipeline.report.columns import DISTINCT, column
from pipeline.report.names import model_name, name_of
from pipeline.report.results import SystemRow
from pipeline.report.tables.published import published_figure, rows_labelled
from pipeline.report.tables.scores import ScoreTables
from pipeline.report.tables.table import Data, Table

HOLDS, FAILS, UNCLEAR, UNDEFINED = "holds", "does not hold", "unclear", "undefined"


class Claim(NamedTuple):
    """That a metric of `row`, less that of `base`, is above a threshold. Rows are labelled as in `published.yaml`."""

    text: str
    key: str
    row: str
    base: str
    threshold: float = 0.0
    sign: int = 1
    """-1 if the difference must be below the threshold."""
    analysis: str | None = None
    published: str = "deen"
    """The paper's table that has these rows."""


_SEARCHES = ("dbs", "nucleus")
_PERTURBED = {f"{search}_knn_{kind}": search for search in _SEARCHES for kind in ("static", "adaptive", "randomize")}
_PROPOSED = [row for search in _SEARCHES for row in (f"{search}_knn", *_PERTURBED) if row.startswith(search)]
_K128, _K256, _H4 = "dbs_knn knn.k=128", "dbs_knn knn.k=256", "dbs_knn_randomize perturbation.h=4"
CLAIMS = (
    Claim("kNN raises BLEU@1", "bleu_at_1", "knn", "baseline"),
    *(Claim("kNN raises DP", "dp", f"{search}_knn", search) for search in _SEARCHES),
    *(Claim("kNN raises BLEU@N", "bleu_at_n", f"{search}_knn", search) for search in _SEARCHES),
    *(Claim("DP rises", "dp", row, f"{search}_knn") for row, search in _PERTURBED.items()),
    *(Claim("BLEU@N is kept", "bleu_at_n", row, f"{search}_knn", -1.0) for row, search in _PERTURBED.items()),
    *(Claim("DEQ is higher", "deq", row, search) for row, search in _PERTURBED.items()),
    *(Claim("PLL mean is kept", "pll_mean", row, "knn", -0.1) for row in _PROPOSED),
    *(
        Claim("Distinct 4-grams rise", "distinct_4", row, f"{search}_knn", published="distinct")
        for row, search in _PERTURBED.items()
    ),
    Claim("Larger k adds no DP", "dp", _K256, _K128, 1.0, -1, "larger_k", "larger-k"),
    Claim("Randomize adds DP", "dp", _H4, _K256, 0.0, 1, "larger_k", "larger-k"),
    *(
        Claim("MADLL falls", "madll", row, "dbs_knn", 0.0, -1, "overcorrection", "wmt21")
        for row in ("dbs_knn_uniquify", "dbs_knn_randomize_uniquify")
    ),
)
_HEADER = ["claim", "method", "against", "difference", "needs", "paper", "verdict"]
_NOTES = (
    "A claim holds if the whole 95% paired-bootstrap interval of its difference passes the threshold, does not hold if "
    "none of it does, and is otherwise unclear. Intervals are not corrected for the number of claims.",
    "Distinct n-grams have no interval, so their difference alone decides. DEQ is undefined for a row that loses no "
    "RefBLEU against kNN-MT, and unclear where that loss may be 0.",
    "The margins are this project's. In the paper's De-En table, perturbing loses up to 1.2 BLEU@20, and PLL mean is "
    "at most 0.09 below kNN-MT's.",
    "The paper's differences are quoted from its De-En tables (Nishida et al., 2024), MADLL's for newstest2021.",
)


def verdict(claim: Claim, ends: Sequence[float]) -> str:
    """From the ends of the difference's interval."""
    passes = [round(claim.sign * (end - claim.threshold), 9) > 0 for end in ends]
    return HOLDS if passes and all(passes) else FAILS if passes and not any(passes) else UNCLEAR


def claims_tables(scored: Mapping[str | None, ScoreTables]) -> Iterator[tuple[str, Table]]:
    """A table for each model, from the scores of the main rows (under None) and of each analysis."""
    main = scored.get(None) or next(iter(scored.values()))
    models = main.comparison.by_model
    for number, (first, *_) in enumerate(models, 1):
        model, rows, data = first.records[0].parameters.get("model._contents"), [], Data()
        for claim in (claim for claim in CLAIMS if claim.analysis in scored):
            scores = scored[claim.analysis]
            systems = [s for s in scores.comparison.systems if s.records[0].parameters.get("model._contents") == model]
            row, base = (_row(systems, label) for label in (claim.row, claim.base))
            if row and base and claim.key in row.means and claim.key in base.means:
                facts = _measured(claim, scores, row, base)
                rows.append(
                    [claim.text, *(_name(system, claim, scores) for system in (row, base)), *_cells(claim, facts)]
                )
                data.append(facts)
        title = f"{main.comparison.name}: the paper's claims" + f", {model_name(first.records[0])}" * (len(models) > 1)
        others = {str(line["test_set"]): None for line in data if line["test_set"] != main.comparison.name}
        notes = [*_NOTES, *[f"The analyses' claims are measured on {'; '.join(others)}."] * bool(others)]
        if rows:
            table = Table(title, _HEADER, rows, data, notes, text_columns=3)
            starts = [place for place in range(1, len(rows)) if rows[place][0] != rows[place - 1][0]]
            yield "claims" + f"-{number}" * (len(models) > 1), replace(table, blocks=starts)


def _row(systems: Sequence[SystemRow], label: str) -> SystemRow | None:
    """The protocol's own row comes before a user's further ones, and before another method's baseline run."""
    return min(rows_labelled(systems, label), key=lambda row: row.is_baseline_run, default=None)


def _name(row: SystemRow, claim: Claim, scores: ScoreTables) -> str:
    keys = [key for key in row.varied if f" {key}=" in f"{claim.row} {claim.base}"]
    return name_of(row, keys, scores.settings.names)


def _measured(claim: Claim, scores: ScoreTables, row: SystemRow, base: SystemRow) -> dict[str, Any]:
    ours, theirs = (scores.samples[system.label].get(claim.key) for system in (row, base))
    drawn = np.empty(0) if ours is None or theirs is None else (ours - theirs)[1:]
    ends = interval(drawn[np.isfinite(drawn)]) if np.isfinite(drawn).any() else []
    difference = _less(row.means[claim.key], base.means[claim.key])
    is_exact = difference is not None and claim.key in DISTINCT
    return {
        "claim": claim.text,
        "method": row.label,
        "against": base.label,
        "test_set": scores.comparison.name,
        "metric": claim.key,
        "difference": difference,
        **dict(zip(("low", "high"), ends or (None, None), strict=True)),
        "needs": ">" if claim.sign > 0 else "<",
        "threshold": claim.threshold,
        "paper": _less(*(published_figure(claim.published, label, claim.key) for label in (claim.row, claim.base))),
        "verdict": UNDEFINED if difference is None else verdict(claim, [difference] if is_exact else ends),
    }


def _less(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else round(value - other, 9)


def _cells(claim: Claim, facts: Mapping[str, Any]) -> list[str]:
    def shown(name: str, sign: str = "") -> str:
        return "-" if facts[name] is None else f"{facts[name]:{sign}z.{column(claim.key).digits}f}"

    ends = f" ({shown('low')} to {shown('high')})" * (facts["low"] is not None)
    return [
        shown("difference", "+") + ends,
        f"{facts['needs']} {claim.threshold:g}",
        shown("paper", "+"),
        facts["verdict"],
    ]
