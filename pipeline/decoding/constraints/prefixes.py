"""Completing what a person has typed, which may end inside a word.

Its whole words are forced as their usual tokens. Its last word may be spelt by any tokens that begin with its letters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipeline.decoding.constraints.literals import Literal
from pipeline.errors import InputError
from pipeline.models.model import Model
from pipeline.models.spellings import Spellings, target_spellings

_LONGEST_WORD = 100  # characters


@dataclass(frozen=True)
class Prefix:
    """The start of a translation, and what of it a hypothesis has still to write."""

    text: str
    width: int
    """The characters, other than spaces, in the model's own spelling of it."""
    forced: tuple[int, ...]
    letters: str
    spellings: Spellings

    def next_tokens(self) -> list[int]:
        """The tokens that may come next. The list is empty once the whole prefix is written."""
        return [self.forced[0]] if self.forced else self.spellings.towards(self.letters) if self.letters else []

    def after(self, token: int) -> "Prefix":
        """What remains once one of the next tokens is written."""
        if self.forced:
            return replace(self, forced=self.forced[1:])
        return replace(self, letters=self.letters[len(self.spellings.texts[token]) :])

    def restore(self, translation: str) -> str:
        """The translation with its start exactly as it was typed."""
        ends = [0, *(place + 1 for place, character in enumerate(translation) if not character.isspace())]
        rest = translation[ends[min(self.width, len(ends) - 1)] :]
        return self.text + rest.lstrip() if self.text[-1].isspace() and rest else self.text + rest


def read_prefix(model: Model, text: str, literals: Sequence[Literal], limit: int) -> tuple[Prefix, list[Literal]]:
    """The prefix, and the literals that it does not hold yet. One that it has begun is written out."""
    last = text.rpartition(" ")[2].lstrip("(\"'„“«")
    if last and not last.isalpha() and all(literal.text not in last for literal in literals):
        text += next((literal.text[len(last) :] for literal in literals if literal.text.startswith(last)), "")
    shown, unmatched, missing = text, text, []
    for literal in sorted(literals, key=lambda literal: -len(literal.text)):
        if literal.text in unmatched:
            unmatched = unmatched.replace(literal.text, " ", 1)
            shown = shown.replace(literal.text, f" {literal.shown} ") if literal.shown != literal.text else shown
        else:
            missing.append(literal)

    spellings = target_spellings(model)
    # At the end of a text an apostrophe is read as a quotation mark, so a letter follows it while it is tokenised.
    filler = "s" if shown.endswith(("'", "’")) and shown[-2:-1].isalpha() else ""
    shown = f"{shown[:-1]}'{filler}" if filler else shown
    tokens = [token for token in model.target.encode(shown)[:-1] if token not in model.banned]
    if len(tokens) >= limit:
        raise InputError(f"a prefix has {len(tokens)} tokens, and a candidate may have {limit}. Shorten it.")
    width = len("".join(model.target.decode(tokens).split())) - len(filler)
    texts = [spellings.texts[token] for token in tokens]
    starts = [place for place in range(1, len(texts)) if " " in (texts[place][:1], texts[place - 1][-1:])]
    start, letters = len(tokens), " " * spellings.marks_starts
    if not shown[-1].isspace():
        start = max(starts, default=0)
        letters = "".join(texts[start:]).rstrip().removesuffix(filler)
        if (
            model.target.unknown in tokens[start:]
            or len(letters) > _LONGEST_WORD
            or (letters and not spellings.towards(letters))
        ):
            start, letters, width = len(tokens), "", width + len(filler)
    prefix = Prefix(text, width, tuple(tokens[:start]), letters, spellings)
    return prefix, [literal for literal in literals if any(literal is other for other in missing)]
