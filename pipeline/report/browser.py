"""What the page's list browser shows."""

from typing import Any

from pipeline.files.nbest_file import read_lists
from pipeline.files.storage import read_json
from pipeline.nbest import Candidate, NBestList
from pipeline.report.rating.labels import item_id, items_of
from pipeline.report.tables.scores import ScoreTables
from pipeline.runs.records import EXPLANATIONS
from pipeline.runs.run_files import read_references


def browser_data(scores: ScoreTables, labels: dict[str, list[str]]) -> dict[str, Any]:
    """A test set's first lists and its rated ones. It opens on a sweep's winner or the last row, beside its base."""
    comparison, count = scores.comparison, scores.settings.sentences

    def remark(nbest: NBestList, candidate: Candidate) -> str:
        rated = [f"rated: {label}" for label in dict.fromkeys(labels.get(item_id(nbest.source, candidate.text), ()))]
        return "; ".join(filter(None, [*rated, nbest.remark(candidate)]))

    shown = set(range(count))
    for path in (system.nbest_files[0] for system in comparison.systems) if labels else ():
        shown.update(number for number, nbest in enumerate(read_lists(path)) if any(map(labels.get, items_of(nbest))))
    references = read_references(comparison.first)
    ids, systems, sources = [number for number in range(len(references[0])) if number in shown], [], list[str]()
    for system in comparison.systems:
        lists, record = list(map(read_lists(system.nbest_files[0]).__getitem__, ids)), system.records[0]
        is_explained = system.reranker is None and EXPLANATIONS in record.files
        explanations = read_json(record.folder / EXPLANATIONS) if is_explained else []
        systems.append(
            {
                "label": system.label + " (chosen)" * (system.label in scores.chosen),
                "lists": [
                    [[candidate.text, candidate.score, remark(nbest, candidate)] for candidate in nbest.candidates]
                    for nbest in lists
                ],
                "explanations": [explanations[number] for number in ids if number < len(explanations)],
            }
        )
        sources = sources if any(sources) else [nbest.source for nbest in lists]  # which others' lists may lack
    texts = {
        "ids": ids,
        "sources": sources,
        "references": [[column[number] for number in ids] for column in references],
    }
    rows = list(scores.means)
    right = next(iter(scores.chosen), rows[-1])
    left = scores.inference.bases.get(right) or next((row for row in rows if row != right), right)
    opened = {"left": rows.index(left), "right": rows.index(right)}
    return {"name": comparison.name, "systems": systems, **texts, **opened}
