"""What a longer list brings: a better best candidate, fewer edits, and more for a reranker to find."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.report.bootstrap import interval, whole_and_resampled
from pipeline.report.figures.plot import LEAST_SPAN, Axis, Estimate, Panel, Plot, Point, Series
from pipeline.report.names import reranker_name
from pipeline.report.results import Comparison, lists_as_scored, nbest_file_of
from pipeline.report.tables.table import Table
from pipeline.runs.records import SIZES, RunRecord
from pipeline.runs.run_files import read_picks, read_references
from pipeline.scoring.lexical import least_edits
from pipeline.scoring.metrics import edit_rate
from pipeline.scoring.surface import ListStatistics

Curves = dict[int, dict[str, np.ndarray]]
"""By the list's size and a heading: the value, and then its resamples."""
_ORACLES = {"BLEU@n": "BLEU@n (oracle)", "TER@n": "TER@n (oracle)"}
_GAIN = "gain by "


def curves_by_size(comparison: Comparison, resamples: int) -> dict[str, Curves]:
    """The curves of each row that ran with `metrics.sizes`, against the first reference and averaged over seeds."""
    references = read_references(comparison.first)[0]
    weights, found = whole_and_resampled(len(references), resamples), {}
    for system in comparison.systems:
        records = [record for record in system.records if SIZES in record.files and system.reranker is None]
        if by_seed := [_curves(record, references, weights) for record in records]:
            found[system.label] = _mean(by_seed)
    return found


def _curves(record: RunRecord, references: list[str], weights: np.ndarray) -> Curves:
    lists = [nbest.texts for nbest in lists_as_scored(nbest_file_of(record))]

    def oracle_bleu(candidates: list[list[str]]) -> np.ndarray:
        return ListStatistics(candidates, [references], record.target_lang).scores(weights)["bleu_at_n"]

    at_rank_1, curves = oracle_bleu([texts[:1] for texts in lists]), Curves()
    ter = least_edits(lists, references, record.target_lang) if "ter_at_n" in record.metrics else None
    for size, picks in read_picks(record).items():
        curves[size] = {"BLEU@n": oracle_bleu([texts[:size] for texts in lists])}
        if ter:
            edits, words = ter
            curves[size]["TER@n"] = edit_rate(weights @ edits[:, :size].min(1), weights @ words)
        for reranker, places in picks.items():
            picked = [[texts[place]] for texts, place in zip(lists, places, strict=True)]
            curves[size][_GAIN + reranker] = oracle_bleu(picked) - at_rank_1
    return curves


def _mean(by_seed: Sequence[Curves]) -> Curves:
    samples: dict[int, dict[str, list[np.ndarray]]] = {}
    for curves in by_seed:
        for size, point in curves.items():
            for heading, values in point.items():
                samples.setdefault(size, {}).setdefault(heading, []).append(values)
    return {size: {heading: np.mean(seeds, 0) for heading, seeds in samples[size].items()} for size in sorted(samples)}


def _headings(by_row: dict[str, Curves]) -> list[str]:
    return list(dict.fromkeys(heading for curves in by_row.values() for point in curves.values() for heading in point))


def sizes_table(name: str, by_row: dict[str, Curves]) -> Table:
    """A line for each row and size."""
    headings, rows, data = _headings(by_row), [], []
    for label, curves in by_row.items():
        for size, point in curves.items():
            cells = dict.fromkeys(headings, "-")
            facts: dict[str, str | float | None] = {"method": label, "n": size}
            for heading, values in point.items():
                (low, high), sign = interval(values[1:]), "" if heading in _ORACLES else "+"
                cells[heading] = f"{values[0]:{sign}z.1f} ({low:z.1f} to {high:z.1f})"
                facts |= {heading: float(values[0]), f"{heading} low": low, f"{heading} high": high}
            rows.append([label, str(size), *cells.values()])
            data.append(facts)
    notes = [
        "Each list's first n candidates, with 95% intervals over sentences. A gain is in BLEU@1, when the reranker "
        "chooses among those n."
    ]
    return Table(f"{name}: by the size of the list", ["method", "n", *headings], rows, data, notes)


def sizes_plot(name: str, by_row: dict[str, Curves], names: Mapping[str, str]) -> Plot:
    """A panel for each oracle and each reranker, and a curve for each row."""
    panels, sizes = [], Axis("n", "Candidates in the list", is_setting=True)
    for heading in _headings(by_row):
        series = []
        for label, curves in by_row.items():
            values = {size: point[heading] for size, point in curves.items() if heading in point}
            points = [Point(label, Estimate(n), Estimate(float(v[0]), *interval(v[1:]))) for n, v in values.items()]
            series += [Series(names[label], points)] if points else []
        text = _ORACLES.get(heading, f"BLEU@1 gain, {reranker_name(heading.removeprefix(_GAIN), {})}")
        panels.append(Panel(sizes, Axis(heading, text, LEAST_SPAN, includes_zero=heading not in _ORACLES), series))
    return Plot(f"{name}: by the size of the list. Bars are 95% intervals over sentences.", panels)
