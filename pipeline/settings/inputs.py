"""The settings of a run's inputs: the model, the corpus, and other systems' lists."""

import codecs
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pipeline.languages import language_code
from pipeline.settings.base import Count, Names, Section, UserPath, UserPaths, setting

KeyLayer = Literal["ffn_input", "decoder_output"]
Precision = Literal["float32", "bfloat16", "float16", "int8"]
SOURCE_FIELD = "{source}"


class Download(Section):
    """Files that a preset needs in `folder`. Without a `url`, the user fetches them from `source`."""

    folder: UserPath
    files: Names
    source: str
    url: str | None = None
    keep_as: str | None = None
    """A name under which the archive stays in `folder`, for other presets that need it."""


class ModelSettings(Section):
    """The translation model and its tokeniser."""

    affects = "tokenizer"
    format: Literal["fairseq", "hf"] = setting("fairseq", "`fairseq`, or `hf` for Hugging Face.")
    path: str | None = setting(None, "The model's folder, or its id on the Hugging Face hub.", location=True)
    engine: Literal["native", "fairseq", "transformers"] = setting(
        "native",
        "Ours where it implements the model, or else the library's. Or `fairseq`, `transformers`.",
        affects="model",
    )
    prompt: str | None = setting(
        None, "A template with `{source}` in it. By default, the model's own or a plain one.", added=True
    )
    trust_remote_code: bool = setting(False, "Run the code that comes with a Hugging Face model.", affects=None)
    precision: Precision = setting("float32", "Of products. Also `bfloat16`, `float16`, `int8`.", affects="model")
    pair: str | None = setting(None, "Its languages, such as `de-en`. Other domains are refused.", affects=None)
    checkpoint: str | None = setting(None, "The checkpoint, if the folder holds several.", location=True)
    tokenizer: Literal["auto", "moses_bpe", "sentencepiece"] = setting("auto", "Or `moses_bpe`, `sentencepiece`.")
    source_subwords: str | None = setting(None, "The BPE codes or SentencePiece model, if not found.", location=True)
    target_subwords: str | None = setting(None, "The same for the target side, if it differs.", location=True)
    limit_vocabulary: bool = setting(False, "Split BPE units that the dictionary lacks.")
    split_hyphens: bool = setting(True, "Use Moses's aggressive hyphen splitting.")
    source_token: str | None = setting(None, "A multilingual model's language token, such as `deu_Latn`.")
    target_token: str | None = setting(None, "The same for the target language.")
    key_width: Count | None = setting(None, "The model's width, for a dry run's estimates.", affects=None)
    downloads: dict[str, Download] = setting({}, "Where a preset's files come from.", affects=None)

    @field_validator("prompt")
    @classmethod
    def _holds_the_source(cls, prompt: str | None) -> str | None:
        if prompt is not None and prompt.count(SOURCE_FIELD) != 1:
            raise ValueError(f"model.prompt must hold {SOURCE_FIELD} once, as in 'English: {SOURCE_FIELD}\\nGerman:'.")
        return prompt and prompt.replace("\\n", "\n")  # a shell passes on the backslash

    @model_validator(mode="after")
    def _engine_fits(self) -> Self:
        if self.engine == "transformers" and self.format != "hf":
            raise ValueError("model.engine=transformers runs Hugging Face models only. Use model.engine=native.")
        if self.engine == "fairseq" and self.format != "fairseq":
            raise ValueError("model.engine=fairseq runs fairseq checkpoints only. Use model.engine=native.")
        if self.engine == "fairseq" and self.precision != "float32":
            raise ValueError("model.engine=fairseq runs in float32 only. Set model.precision=float32.")
        return self


class Domain(Section):
    """The corpus: training pairs for the datastore, and sentences to translate."""

    affects = "corpus"
    name: str = setting("custom", "Names the corpus in reports.", affects=None)
    source_lang: str | None = setting(
        None, "The language to translate from, such as `de` or `German`.", affects="tokenizer"
    )
    target_lang: str | None = setting(None, "The language to translate into.", affects="tokenizer")
    train: Names = setting(None, "A file prefix, a corpus file, a list of files or `sacrebleu:NAME`.", location=True)
    valid: Names = setting(None, "The validation sentences, given likewise.", location=True, affects="sentences")
    test: Names = setting(None, "The test sentences, given likewise.", location=True, affects="sentences")
    format: Literal["auto", "aspec", "iwslt"] = setting("auto", "`aspec` or `iwslt` for those corpora's layouts.")
    columns: Names = setting(None, "A table's columns by name or number, from 1: the source, then each reference.")
    encoding: str | None = setting(None, "The encoding of files that are not Unicode.")
    max_test: Count | None = setting(None, "Translate only so many sentences.", location=True, affects="sentences")
    truncate: bool = setting(False, "Cut sentences that are too long for the model.", affects="sentences")
    max_train_tokens: Count = setting(250, "Longer training pairs are dropped.")
    max_train_ratio: Annotated[float, Field(ge=1)] | None = setting(None, "So are pairs of more unequal lengths.")
    normalize_punctuation: bool = setting(False, "Make quotes and dashes plain for the model.", affects="tokenizer")
    expected_keys: Count | None = setting(None, "The datastore's size, for a dry run's estimates.", affects=None)
    downloads: dict[str, Download] = setting({}, "Where a preset's files come from.", affects=None)

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if len(self.columns) == 1:
            raise ValueError("domain.columns needs the source's column and then the target's, as in [2,3].")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"domain.encoding={self.encoding} is unknown. Try cp1252 or shift_jis.") from None
        return self

    @property
    def languages(self) -> tuple[str, str]:
        """The source's and the target's standard codes."""
        return language_code(self.spellings[0]), language_code(self.spellings[1])

    @property
    def spellings(self) -> tuple[str, str]:
        """The same as the user wrote them, which is how files may be named."""
        return self.source_lang or "", self.target_lang or ""


class ScoreFiles(Section):
    """Another system's lists, for `stage=score`."""

    affects = "scores"
    nbest: UserPath | None = setting(None, "Any system's lists, to score.", location=True, affects="lists")
    references: UserPaths = setting(None, "Their references, a file each.", location=True, affects="sentences")
    baseline: UserPath | None = setting(None, "The baseline's lists, for MergedBLEU.", location=True)
    knn_mt: UserPath | None = setting(None, "Plain kNN-MT's lists, for DEQ.", location=True)

    @property
    def files(self) -> list[Path]:
        """All that are named."""
        return [path for path in (self.nbest, self.baseline, self.knn_mt, *self.references) if path]
