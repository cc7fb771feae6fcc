"""A method's part that decides how a text reaches the model, and when the memory answers in its place."""

from pipeline.settings.base import Section, setting
from pipeline.text.markup.formats import Format


class TextHandling(Section):
    """What happens around decoding. What null means is decided by `parse_method`, and by `for_test_set`."""

    keep_literals: bool | None = setting(
        None,
        "Candidates keep the source's placeholders, tags, URLs and quantities. With `null`, only new text's do. "
        "A PO or XLIFF file's always do.",
    )
    split_sentences: bool | None = setting(
        None,
        "A line is translated sentence by sentence. With `null`, that holds for new text and for a test set of "
        "paragraphs.",
    )
    format: Format | None = setting(
        None,
        "New text has this markup: `text`, `html` or `markdown`. With `null` or `auto`, it is detected.",
    )
    exact_first: bool | None = setting(
        None,
        "An identical source's stored translation takes rank 1. With `null`, it does under `weighting=distance`.",
        needs_neighbours=True,
        refines=True,
    )

    @property
    def text_format(self) -> Format | None:
        """How a text is taken apart. None, as for a test set, gives each line to the model as it is."""
        return self.format or ("auto" if self.keep_literals or self.split_sentences else None)
