"""A sentence in the form in which the model reads it best, and the way back to the user's form."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from pipeline.decoding.constraints.copying import Constraint
from pipeline.decoding.constraints.literals import Literal
from pipeline.decoding.constraints.prefixes import read_prefix
from pipeline.decoding.loop import length_limit
from pipeline.models.model import Model, Tokens
from pipeline.models.text import encode_within
from pipeline.text import plain_forms
from pipeline.text.literals import MARK, Span, literal_spans, prose_of
from pipeline.translation.method import Method
from pipeline.translation.protect import protect, restore

_PREFIX = "\ue000"  # stands for the prefix while literals are restored


@dataclass(frozen=True)
class Sentence:
    """One sentence to translate."""

    given: str
    typed: str
    """The start of its translation, if a person has typed one."""
    text: str
    """Its plain form, by which similar pairs are found."""
    tokens: Tokens = ()
    constraint: Constraint = Constraint()  # noqa: RUF009  (a tuple)
    is_in_capitals: bool = False
    accelerator: str = ""

    def as_written(self, translation: str) -> str:
        """The translation with the sentence's prefix, literals, capitals and accelerator."""
        literals, prefix = self.constraint
        if prefix:
            rest = prefix.restore(translation).removeprefix(prefix.text)
            return prefix.text + (restore(f"{_PREFIX}{rest}", literals)[1:] if literals else rest)
        if literals or self.is_in_capitals:
            translation = restore(translation, literals, self.is_in_capitals)
        return plain_forms.put_accelerator(translation, self.accelerator) if self.accelerator else translation


def present(model: Model, method: Method, text: str, typed: str = "", tokens: Tokens | None = None) -> Sentence:
    """The sentence, ready to decode. `tokens` are those of the text as it is, if the caller has them."""
    sentence = Sentence(text, typed, plain_forms.without_typography(text) if method.text_format else text)
    if method.text_format and not typed.strip():
        sentence = _in_plain_form(model, sentence)
    return constrained(model, method, sentence, (), tokens)


def constrained(
    model: Model, method: Method, sentence: Sentence, further: Collection[Span], tokens: Tokens | None = None
) -> Sentence:
    """The sentence with its tokens and constraint. The `further` spans of its text must be copied too."""
    shown, literals = sentence.text, list[Literal]()
    if method.keep_literals or (method.text_format and MARK.search(shown)):
        shown, literals = protect(model, shown, further, marks_only=not method.keep_literals)
    if tokens is None or shown != sentence.given:
        tokens = encode_within(model.source, shown, model.engine.source_positions)[0]
    constraint = Constraint(literals)
    if sentence.typed.strip():
        prefix, missing = read_prefix(model, sentence.typed, literals, length_limit(model, method.search, tokens))
        constraint = Constraint(missing, prefix)
    return replace(sentence, tokens=tokens, constraint=constraint)


def _in_plain_form(model: Model, sentence: Sentence) -> Sentence:
    def rarity(word: str) -> int:
        return len(tokens := model.source.encode(word)) + 9 * tokens.count(model.source.unknown)

    text, accelerator = plain_forms.take_accelerator(sentence.text)
    prose = prose_of(text, spans := literal_spans(text))
    if is_in_capitals := plain_forms.is_in_capitals("".join(prose)):
        prose = [plain_forms.in_usual_case(part, rarity, not place) for place, part in enumerate(prose)]
        text = "".join(part + text[slice(*span)] for part, span in zip(prose, [*spans, (0, 0)], strict=True))
    return replace(sentence, text=text, accelerator=accelerator, is_in_capitals=is_in_capitals)
