"""A selector of your own: pknn --config-dir examples method=recommended select=new_words"""

from collections.abc import Sequence

from pipeline import Candidate, Selector


class NewWords(Selector):
    """Keep the first candidate, then always the one with the best score plus `bonus` for each word not yet seen."""

    bonus: float = 0.2

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        chosen, rest = [pool[0]], list(pool[1:])
        while rest and len(chosen) < count:
            seen = {word for candidate in chosen for word in candidate.text.split()}
            utilities = [(option.score or 0) + self.bonus * len(set(option.text.split()) - seen) for option in rest]
            chosen.append(rest.pop(utilities.index(max(utilities))))
        return chosen
