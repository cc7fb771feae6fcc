"""A method's part that decides how a text reaches the model, and when the memory answers in its place."""

from pipeline.settings.base import Section, setting
from pipeline.text.markup.formats import Format


class TextHandling(Section):
    """What happens around decoding. A field `for_new_text` that is null is off for a test set, and otherwise on."""

    keep_literals: bool | None = setting(
        False, "Copy placeholders, tags, URLs and the like. null: only for new text.", for_new_text=True
    )
    split_sentences: bool | None = setting(
        None, "Translate a line sentence by sentence. null: only for new text.", for_new_text=True
    )
    format: Format | None = setting(
        None, "The markup of new text: `text`, `html` or `markdown`. By default, `auto`.", added=True
    )
    exact_first: bool | None = setting(
        None,
        "Rank 1 is the stored translation of an identical source. null: only under `weighting=distance`.",
        needs_neighbours=True,
        refines=True,
        added=True,
    )

    @property
    def text_format(self) -> Format | None:
        """How a text is taken apart. None, as for a test set, gives each line to the model as it is."""
        return self.format or ("auto" if self.keep_literals or self.split_sentences else None)
