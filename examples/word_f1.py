"""A scorer of your own, in each of its four roles: pknn --config-dir examples method=recommended ...

+metric=word_f1    judge=word_f1    +reranker=word_f1    +reranker=mbr_word_f1
"""

from collections.abc import Callable, Sequence

from pipeline import Context, Scorer, Triple


class WordF1(Scorer):
    """The F1 of a hypothesis's words against the reference's, or against the source's if there is no reference.

    Only each word's first `letters` count, so that names and cognates match across languages.
    """

    letters: int = 4

    def load(self, context: Context) -> Callable[[Sequence[Triple]], list[float]]:
        # A scorer with a model would load it here, onto context.device.
        return lambda triples: [self._f1(*triple) for triple in triples]

    def _f1(self, source: str, hypothesis: str, reference: str | None) -> float:
        texts = hypothesis, source if reference is None else reference
        written, wanted = ({word[: self.letters] for word in text.lower().split()} for text in texts)
        return 2 * len(written & wanted) / max(len(written) + len(wanted), 1)
