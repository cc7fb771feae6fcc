"""What the page's list browser shows."""

from typing import Any

from pipeline.files.nbest_file import read_lists
from pipeline.files.storage import read_json
from pipeline.nbest import Candidate, NBestList
from pipeline.rating.labels import item_id
from pipeline.reporting.records import EXPLANATIONS
from pipeline.reporting.run_files import read_references
from pipeline.reporting.score_tables import ScoreTables


def browser_data(scores: ScoreTables, labels: dict[str, list[str]]) -> dict[str, Any]:
    """A test set's first lists, with raters' labels. It opens on a sweep's winner, or the last row, beside its base."""
    comparison, sentences = scores.comparison, scores.settings.sentences

    def remark(nbest: NBestList, candidate: Candidate) -> str:
        rated = [f"rated: {label}" for label in dict.fromkeys(labels.get(item_id(nbest.source, candidate.text), ()))]
        return "; ".join(filter(None, [*rated, nbest.remark(candidate)]))

    systems, sources = [], list[str]()
    for system in comparison.systems:
        lists, record = read_lists(system.nbest_files[0])[:sentences], system.records[0]
        explained = system.reranker is None and EXPLANATIONS in record.files
        systems.append(
            {
                "label": system.label + " (chosen)" * (system.label in scores.chosen),
                "lists": [
                    [[candidate.text, candidate.score, remark(nbest, candidate)] for candidate in nbest.candidates]
                    for nbest in lists
                ],
                "explanations": read_json(record.folder / EXPLANATIONS)[:sentences] if explained else [],
            }
        )
        sources = sources if any(sources) else [nbest.source for nbest in lists]  # which others' lists may lack
    references = [column[:sentences] for column in read_references(comparison.first)]
    rows = list(scores.means)
    right = next(iter(scores.chosen), rows[-1])
    left = scores.inference.bases.get(right) or next((row for row in rows if row != right), right)
    opened = {"left": rows.index(left), "right": rows.index(right)}
    return {"name": comparison.name, "sources": sources, "references": references, "systems": systems, **opened}
