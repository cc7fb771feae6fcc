"""How a vocabulary spells words."""

import bisect
import functools
from collections.abc import Sequence

import numpy as np

from pipeline.models.model import Model, Tokenizer


class Spellings:
    """A vocabulary's tokens as text, with a space where they mark a word's edge."""

    def __init__(self, tokenizer: Tokenizer, size: int, banned: Sequence[int]) -> None:
        pieces = tokenizer.pieces(range(size))
        marks_inside = any(piece.endswith("@@") for piece in pieces)
        self.texts = [
            (piece.removesuffix("@@") if piece.endswith("@@") else f"{piece} ")
            if marks_inside
            else piece.replace("▁", " ").replace("Ġ", " ").replace("</w>", " ")
            for piece in pieces
        ]
        self.marks_starts = sum(text.startswith(" ") for text in self.texts) > size // 20
        self._sorted = sorted((text, token) for token, text in enumerate(self.texts) if text and token not in banned)
        self.towards = functools.lru_cache(1 << 10)(self._towards)

    def joins(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether each second token goes on with the letters of a word that the first has left unfinished."""
        starts_with_letter, ends_with_letter = self._letters_at_edges
        return ends_with_letter[first] & starts_with_letter[second]

    @functools.cached_property
    def _letters_at_edges(self) -> np.ndarray:
        return np.array([(text[:1].isalpha(), text[-1:].isalpha()) for text in self.texts]).T  # [2, vocabulary]

    def _towards(self, letters: str) -> list[int]:
        """The tokens that begin with these letters, or that spell a part of them and leave a rest that can be spelt."""
        parts = (letters[:end] for end in range(1, len(letters)) if self.towards(letters[end:]))
        spans = [(letters, f"{letters}\U0010ffff"), *((part, f"{part}\0") for part in parts)]
        places = (range(*(bisect.bisect_left(self._sorted, (edge,)) for edge in span)) for span in spans)
        return [self._sorted[place][1] for found in places for place in found]


_spellings = functools.lru_cache(4)(Spellings)


def target_spellings(model: Model) -> Spellings:
    """The spellings of the tokens that the model may write."""
    return _spellings(model.target, model.engine.vocabulary_size, (*model.banned, model.eos, model.target.unknown))
