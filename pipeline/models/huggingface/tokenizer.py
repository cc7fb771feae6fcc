"""Text to token ids and back, for Hugging Face models. A user's text never becomes a token that steers the model."""

import functools
import itertools
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import transformers

from pipeline.corpus.texts import Pair
from pipeline.errors import InputError
from pipeline.models.huggingface.prompts import Prompt
from pipeline.models.model import GAP, Tokens
from pipeline.models.tokenizers import SentencePiece
from pipeline.settings.inputs import NO_PROMPT

_IN_USE = threading.Lock()  # transformers' tokenisers change their own state in a call


class Vocabulary(Protocol):
    """One language's tokens, with nothing added around a text."""

    ids: dict[str, int]
    unknown: int
    """-1 if it can spell everything."""
    special: set[int]

    def encode(self, text: str, as_text: bool = False) -> list[int]:
        """The text's tokens. With `as_text`, a special token's spelling is split like any other."""

    def join(self, pieces: list[str]) -> str:
        """The text that these pieces spell."""


class LibraryVocabulary:
    """A `Vocabulary` through one of transformers' tokenisers."""

    def __init__(self, tokenizer: Any) -> None:
        self.tokenizer, self.ids = tokenizer, tokenizer.get_vocab()
        has_unknown = tokenizer.unk_token_id not in (None, tokenizer.eos_token_id)  # GPT-2 names its end token so
        self.unknown = tokenizer.unk_token_id if has_unknown else -1
        added = (number for number, token in tokenizer.added_tokens_decoder.items() if token.special)
        self.special = {*tokenizer.all_special_ids, *added}
        self.ids |= getattr(tokenizer, "lang_token_to_id", {})  # M2M-100 keeps these apart

    def encode(self, text: str, as_text: bool = False) -> list[int]:
        with _IN_USE:
            found = self.tokenizer(text, add_special_tokens=False, verbose=False, split_special_tokens=as_text)
        return found["input_ids"]

    def join(self, pieces: list[str]) -> str:
        with _IN_USE:
            return self.tokenizer.convert_tokens_to_string(pieces)


class MarianVocabulary:
    """One side of a Marian model. transformers' tokeniser mixes the sides' ids, and reads `>>text<<` as one token."""

    def __init__(self, subwords: str, ids: dict[str, int]) -> None:
        self.segmenter, self.ids, self.unknown = SentencePiece(Path(subwords)), ids, ids["<unk>"]
        self.special = {ids[name] for name in ("</s>", "<pad>") if name in ids}

    def encode(self, text: str, as_text: bool = False) -> list[int]:
        return [self.ids.get(piece, self.unknown) for piece in self.segmenter.split(text)]

    def join(self, pieces: list[str]) -> str:
        return self.segmenter.join(pieces)


def vocabularies(folder: Path, family: str, tokenizer: Any) -> tuple[Vocabulary, Vocabulary]:
    """The source's and the target's."""
    if family == "marian":
        target_ids = tokenizer.target_encoder if tokenizer.separate_vocabs else tokenizer.encoder
        source, target = map(MarianVocabulary, tokenizer.spm_files, (tokenizer.encoder, target_ids))
        return source, target
    if family == "fsmt":  # its tokeniser encodes only the source language
        words, merges = str(folder / "vocab-tgt.json"), str(folder / "merges.txt")
        files = {"src_vocab_file": words, "tgt_vocab_file": words, "merges_file": merges}
        mirror = transformers.FSMTTokenizer([tokenizer.tgt_lang] * 2, do_lower_case=tokenizer.do_lower_case, **files)
        return LibraryVocabulary(tokenizer), LibraryVocabulary(mirror)
    return (both := LibraryVocabulary(tokenizer)), both


@dataclass(frozen=True)
class Frame:
    """What surrounds a text when the model reads it: tokens outermost, and a prompt's text inside them."""

    leading: tuple[int, ...] = ()
    trailing: tuple[int, ...] = ()
    prompt: Prompt | None = None
    is_continued: bool = False
    """Whether the translation goes on from the prompt's end."""
    context: str = ""
    """The end of the prompt that the text continues. It shapes the first token, and is left out itself."""

    def pieces(self, examples: int = 0) -> list[str]:
        """The prompt's text around so many examples' sources and translations, and the text itself."""
        if self.prompt is None:
            if examples:
                raise InputError(NO_PROMPT)
            return ["", ""]
        *earlier, last = self.prompt.pieces(examples)
        return [*earlier, last.rstrip(" ") if self.is_continued else last]  # that space is the first word's token's


def filled(pieces: Sequence[str], texts: Sequence[str]) -> str:
    """The pieces, with a text between each two."""
    return "".join(piece + text for piece, text in zip(pieces, [*texts, ""], strict=True))


class HuggingFaceTokenizer:
    """A `Tokenizer` for one side of a model. `reserved` are the tokens that only the frame may hold."""

    def __init__(self, vocabulary: Vocabulary, frame: Frame, reserved: Iterable[int]) -> None:
        self.vocabulary, self.frame, self.unknown = vocabulary, frame, vocabulary.unknown
        self.reserved = set(reserved) - {self.unknown}
        self._pieces = {number: piece for piece, number in vocabulary.ids.items()}
        self.symbols: Sequence[str] = self.pieces(range(max(self._pieces) + 1))
        self._tokens_of_piece = functools.cache(lambda piece: vocabulary.encode(piece.rstrip(" ")))
        self._context, before, after = map(self._tokens_of_piece, (frame.context, *frame.pieces()))
        self.closing = len(after) + len(frame.trailing)
        self.prompt_length = len(before) + self.closing - 1 if any(frame.pieces()) else 0

    def encode(self, text: str) -> list[int]:
        return self.encode_after((), text)

    def encode_after(self, examples: Sequence[Pair], text: str) -> list[int]:
        frame, context = self.frame, self._context
        texts, (first, *later) = [*itertools.chain(*examples), text], frame.pieces(len(examples))
        pieces = [frame.context + first, *later]
        if not text:
            pieces[-2] = pieces[-2].rstrip(" ")
        ids = self.vocabulary.encode(filled(pieces, texts))
        of_frame = list(map(self._tokens_of_piece, (first, *later)))
        is_steering = self._count_reserved(ids) != sum(map(self._count_reserved, (context, *of_frame)))
        if is_steering or ids[: len(context)] != context:
            ids = [*context, *of_frame[0]]
            for before, given, after in zip(pieces, texts, of_frame[1:], strict=False):
                ids += [*self._as_text(" " * before.endswith(" ") + given), *after]
        return [*frame.leading, *ids[len(context) :], *frame.trailing]

    def decode(self, tokens: Tokens) -> str:
        kept = [token for token in tokens if token not in self.reserved]
        pieces = [GAP if token == self.unknown else self._pieces.get(token, GAP) for token in kept]
        return self.vocabulary.join(pieces).replace("\n", " ").strip() if pieces else ""

    def pieces(self, tokens: Tokens) -> list[str]:
        return [self._pieces.get(token, "<unk>") for token in tokens]

    def _count_reserved(self, ids: Tokens) -> int:
        return sum(token in self.reserved for token in ids)

    def _as_text(self, text: str) -> list[int]:
        """Where a vocabulary lists `</s>` among its ordinary pieces, that is spelt letter by letter."""
        ids = []
        for token in self.vocabulary.encode(text, as_text=True):
            letters = map(self.vocabulary.encode, self._pieces[token]) if token in self.reserved else [[token]]
            ids += [token for letter in letters for token in letter if token not in self.reserved]
        return ids
