"""Numbers, units and currencies must keep their values."""

from collections.abc import Sequence

from pipeline.nbest import Candidate
from pipeline.selection.checks.base import Check, Sentence
from pipeline.text.mismatches import Mismatch, foreign_separators, mismatches
from pipeline.text.quantities import Quantity


class QuantityCheck(Check):
    """Finds numbers, units, currencies and codes that a candidate loses, changes or invents."""

    name = "quantities"

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> list[list[str]]:
        languages, problems = (sentence.source_lang, sentence.target_lang), []
        for candidate in pool:
            found = mismatches(sentence.text, candidate.text, languages)
            problems.append([_described(mismatch, sentence.text, candidate.text) for mismatch in found])
            for wanted, _ in foreign_separators(sentence.text, candidate.text, languages):
                problems[-1].append(f'keeps the separators of "{_written(wanted, sentence.text)}"')
        return problems


def _written(quantity: Quantity | None, text: str) -> str:
    return text[slice(*quantity.span)] if quantity else ""


def _described(mismatch: Mismatch, source: str, translation: str) -> str:
    wanted, written = _written(mismatch.wanted, source), _written(mismatch.written, translation)
    if wanted and written:
        return f'has "{written}" for "{wanted}"'
    return f'lacks "{wanted}"' if wanted else f'adds "{written}"'
