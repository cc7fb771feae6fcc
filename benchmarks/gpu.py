"""The paper's methods on a GPU, beside transformers' bare beam search.

Random weights do for time, so nothing is downloaded.
"""

import functools
import io
import json
import random
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import sentencepiece
import torch
import transformers

import pipeline
from benchmarks.inputs import Inputs
from benchmarks.timing import seconds_of
from pipeline.hardware.devices import choose_device

_LANGUAGES: dict[str, Any] = {"source_lang": "de", "target_lang": "en"}
_METHODS = ("baseline", "knn", "dbs_knn_randomize")  # a random model's nucleus would be most of its vocabulary
_BEAM, _TOKENS, _TYPES, _PAIRS = 20, 25, 42_000, 20_000
_SIZES = {"d_model": 1024, "encoder_ffn_dim": 8192, "decoder_ffn_dim": 4096, "encoder_layers": 6, "decoder_layers": 6}
_BATCH_SIZE = 128  # sentences


def _save_model(folder: Path) -> None:
    """A Marian network with the sizes of the WMT19 German-English model, and one token for each made-up word."""
    folder.mkdir()
    words, pieces = [f"w{number}" for number in range(3, _TYPES)], io.BytesIO()
    whole_words: dict[str, Any] = {"model_type": "word", "use_all_vocab": True, "minloglevel": 2}
    sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(words), model_writer=pieces, **whole_words)
    (spm := folder / "source.spm").write_bytes(pieces.getvalue())
    symbols = ["</s>", "<unk>", "<pad>", *(f"▁{word}" for word in words)]
    (vocabulary := folder / "vocab.json").write_text(json.dumps({symbol: n for n, symbol in enumerate(symbols)}))
    transformers.MarianTokenizer(str(spm), str(spm), str(vocabulary), **_LANGUAGES).save_pretrained(folder)
    ids = {"eos_token_id": 0, "pad_token_id": 2, "decoder_start_token_id": 2}
    config = transformers.MarianConfig(vocab_size=_TYPES, activation_function="relu", **_SIZES, **ids)
    torch.manual_seed(0)
    transformers.MarianMTModel(config).save_pretrained(folder)


def _sentences(count: int, seed: int) -> list[str]:
    draw = random.Random(seed).randrange
    return [" ".join(f"w{draw(3, _TYPES)}" for _ in range(_TOKENS - 1)) for _ in range(count)]


def _transformers(model: Path, precision: str, texts: list[str]) -> Callable[[], Any]:
    tokenizer = transformers.MarianTokenizer.from_pretrained(model)
    network = transformers.MarianMTModel.from_pretrained(model, dtype=getattr(torch, precision)).to("cuda").eval()
    search = {"num_beams": _BEAM, "num_return_sequences": _BEAM, "min_new_tokens": _TOKENS, "max_new_tokens": _TOKENS}

    def translate() -> list[str]:
        size = _BATCH_SIZE
        batches = (tokenizer(texts[start : start + size], return_tensors="pt") for start in range(0, len(texts), size))
        found = (network.generate(batch.input_ids.to("cuda"), **search) for batch in batches)
        return [text for tokens in found for text in tokenizer.batch_decode(tokens.tolist(), skip_special_tokens=True)]

    return translate


def _ours(model: Path, store: Path, precision: str) -> "pipeline.Translator":
    options: dict[str, Any] = {"device": "cuda", "model.precision": precision, "runtime.batch_size": _BATCH_SIZE}
    options |= {"search.beam": _BEAM, "search.min_len": _TOKENS - 1, "search.max_len_b": _TOKENS - 1}
    return pipeline.Translator(model, store, options=options | {"split_sentences": False, "keep_literals": False})


def gpu(inputs: Inputs) -> Iterator[list[str]]:
    """Lists of 20, of exactly 25 tokens each. kNN-MT searches half a million keys exactly, with k = 64."""
    yield [torch.cuda.get_device_name(choose_device("cuda")), "precision", "seconds", "ratio"]
    texts, pairs = _sentences(inputs.sentences, 0), list(zip(_sentences(_PAIRS, 1), _sentences(_PAIRS, 2), strict=True))
    with tempfile.TemporaryDirectory() as scratch:
        _save_model(model := Path(scratch, "model"))
        options = {"device": "cuda", "index": "flat"}
        store = pipeline.build_datastore(model, pairs, Path(scratch, "store"), options=options, **_LANGUAGES)
        for precision in ("float32", "float16"):
            ours = _ours(model, store, precision)
            contestants: dict[str, Callable[[], object]] = {
                "transformers, with no datastore": _transformers(model, precision, texts),
                **{f"`{name}`": functools.partial(ours.translate, texts, name) for name in _METHODS},
            }
            # In one process, as a card's memory is no concern here. The first round warms up.
            _, *rounds = ([seconds_of(work) for work in contestants.values()] for _ in range(inputs.rounds + 1))
            medians = list(map(statistics.median, zip(*rounds, strict=True)))
            for name, seconds in zip(contestants, medians, strict=True):
                yield [name, precision, f"{seconds:.2f}", f"{seconds / medians[0]:.2f}"]
