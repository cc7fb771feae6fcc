"""Text to token ids and back, for fairseq models."""

import functools
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from pipeline.corpus.texts import Pair
from pipeline.errors import InputError, first_line
from pipeline.files.reading import read_lines
from pipeline.models.model import GAP, Tokenizer, Tokens
from pipeline.settings.inputs import NO_PROMPT

BOS, PAD, EOS, UNK = range(4)
_SPECIAL_SYMBOLS = ["<s>", "<pad>", "</s>", "<unk>"]


class Segmenter(Protocol):
    """Splits text into subwords, and joins them again."""

    def split(self, text: str) -> list[str]: ...

    def join(self, pieces: list[str]) -> str: ...


class FairseqTokenizer:
    """A `Tokenizer` made of a segmenter and a fairseq dictionary."""

    unknown, closing = UNK, 1

    def __init__(self, symbols: list[str], segmenter: Segmenter) -> None:
        self.symbols: Sequence[str] = symbols
        self.segmenter = segmenter
        # "</s>" in a user's text is text, never the end of the sentence.
        self.ids = {symbol: number for number, symbol in enumerate(symbols) if number > UNK}

    def encode(self, text: str) -> list[int]:
        return [*(self.ids.get(piece, UNK) for piece in self.segmenter.split(text)), EOS]

    def encode_after(self, examples: Sequence[Pair], text: str) -> list[int]:
        raise InputError(NO_PROMPT)

    def decode(self, tokens: Tokens) -> str:
        kept = (token for token in tokens if token not in (BOS, EOS))
        return self.segmenter.join([GAP if token == UNK else self.symbols[token] for token in kept])

    def pieces(self, tokens: Tokens) -> list[str]:
        return [self.symbols[token] for token in tokens]


class NormalizingTokenizer:
    """Another tokeniser, after Moses's normalisation has made quotes, dashes and spaces plain."""

    def __init__(self, tokenizer: Tokenizer, language: str) -> None:
        import sacremoses

        self.normalize = sacremoses.MosesPunctNormalizer(language, post_remove_control_chars=True).normalize
        self.tokenizer, self.unknown, self.closing = tokenizer, tokenizer.unknown, tokenizer.closing
        self.symbols = tokenizer.symbols

    def encode(self, text: str) -> list[int]:
        return self.tokenizer.encode(self.normalize(text))

    def encode_after(self, examples: Sequence[Pair], text: str) -> list[int]:
        plain = [(self.normalize(source), self.normalize(target)) for source, target in examples]
        return self.tokenizer.encode_after(plain, self.normalize(text))

    def decode(self, tokens: Tokens) -> str:
        return self.tokenizer.decode(tokens)

    def pieces(self, tokens: Tokens) -> list[str]:
        return self.tokenizer.pieces(tokens)


def read_dictionary(path: Path) -> list[str]:
    """The symbols in the order of their ids, fairseq's special ones first."""
    symbols = list(_SPECIAL_SYMBOLS)
    for number, line in enumerate(read_lines(path), 1):
        if not line.strip():
            continue
        symbol, _, count = line.rstrip(" ").removesuffix(" #fairseq:overwrite").rpartition(" ")
        if not count.lstrip("-").isdigit():
            raise InputError(f"{path}, line {number}: expected 'token count', as fairseq-preprocess writes.")
        symbols.append(symbol)
    return symbols


class MosesBpe:
    """Moses, then the merges of fastBPE or subword-nmt, which differ only in their file's layout."""

    def __init__(self, language: str, codes: Path, vocabulary: set[str] | None, split_hyphens: bool) -> None:
        import sacremoses
        from subword_nmt.apply_bpe import BPE

        self.tokenize = functools.partial(
            sacremoses.MosesTokenizer(language).tokenize, aggressive_dash_splits=split_hyphens, escape=True
        )
        self.detokenizer = sacremoses.MosesDetokenizer(language)
        self.bpe = BPE(io.StringIO(_subword_nmt_codes(codes)), vocab=vocabulary)

    def split(self, text: str) -> list[str]:
        if len(self.bpe.cache) > 500_000:  # it keeps every word it has seen
            self.bpe.cache.clear()
        return self.bpe.segment_tokens(self.tokenize(text))

    def join(self, pieces: list[str]) -> str:
        return self.detokenizer.detokenize(f"{' '.join(pieces)} ".replace("@@ ", "").split())


def _subword_nmt_codes(path: Path) -> str:
    lines = [line for line in read_lines(path) if line]
    header = [lines.pop(0)] if lines and lines[0].startswith("#version") else []
    merges = [line.strip(" ").split(" ") for line in lines]
    for number, merge in enumerate(merges or [[]], 1 + len(header)):
        if len(merge) not in (2, 3):
            raise InputError(f"{path}, line {number} is not a BPE merge. Set model.source_subwords to the codes.")
    if len(merges[0]) == 3:  # fastBPE adds a count, and marks word ends as version 0.2 does
        header = ["#version: 0.2"]
    return "\n".join([*header, *(" ".join(merge[:2]) for merge in merges)])


class SentencePiece:
    """A `Segmenter` from a SentencePiece model."""

    def __init__(self, path: Path) -> None:
        import sentencepiece

        try:
            self.processor = sentencepiece.SentencePieceProcessor(model_proto=path.read_bytes())
        except (OSError, RuntimeError) as error:
            raise InputError(f"{path} is not a SentencePiece model ({first_line(error)}). Copy it again.") from error

    def split(self, text: str) -> list[str]:
        return self.processor.encode(text, out_type=str)

    def join(self, pieces: list[str]) -> str:
        return self.processor.decode_pieces(pieces).replace("▁", " ").strip() if pieces else ""
