"""A metric of your own: pknn --config-dir examples +metric=word_recall"""

from collections.abc import Sequence

from pipeline import Column, Context, Metric, NBestList, per_sentence


class WordRecall(Metric):
    """The percentage of the references' words that appear somewhere in the first `top` candidates."""

    columns = {"word_recall": Column("Recall", 1, "The references' words that the lists offer (%).", best="highest")}
    top: int = 20

    def measure(self, lists: Sequence[NBestList], context: Context) -> dict[str, float | None]:
        found, words = [], []
        for nbest, reference in zip(lists, context.references[0], strict=True):
            offered = {word for text in nbest.texts[: self.top] for word in text.split()}
            found.append(100 * sum(word in offered for word in reference.split()))
            words.append(len(reference.split()))
        return {"word_recall": per_sentence(found, words)}  # their sums' ratio, with an interval in the report
