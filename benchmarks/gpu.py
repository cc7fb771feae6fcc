"""The paper's methods on a GPU, beside transformers' bare beam search.

Random weights do for time, so nothing is downloaded.
"""

import functools
import io
import json
import random
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import sentencepiece
import torch
import transformers

import pipeline
from benchmarks.inputs import Inputs
from benchmarks.timing import Contestant, race, seconds_of
from pipeline.hardware.devices import choose_device

_LANGUAGES: dict[str, Any] = {"source_lang": "de", "target_lang": "en"}
_METHODS = ("baseline", "knn", "dbs_knn_randomize")  # a random model's nucleus would be most of its vocabulary
_BEAM, _TOKENS, _TYPES, _PAIRS = 20, 25, 42_000, 20_000
_BATCH_SIZES = (64, 128)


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
    sizes = {"vocab_size": _TYPES, "d_model": 1024, "encoder_ffn_dim": 8192, "decoder_ffn_dim": 4096}
    ids = {"eos_token_id": 0, "pad_token_id": 2, "decoder_start_token_id": 2}
    config = transformers.MarianConfig(encoder_layers=6, decoder_layers=6, activation_function="relu", **sizes, **ids)
    torch.manual_seed(0)
    transformers.MarianMTModel(config).save_pretrained(folder)


def _sentences(count: int, seed: int) -> list[str]:
    draw = random.Random(seed).randrange
    return [" ".join(f"w{draw(3, _TYPES)}" for _ in range(_TOKENS - 1)) for _ in range(count)]


def _at_best_batch_size(work: Callable[[int], Any]) -> Callable[[], Any]:
    work(_BATCH_SIZES[0])  # warms up
    return functools.partial(work, min(_BATCH_SIZES, key=lambda size: seconds_of(functools.partial(work, size))))


def _transformers(model: Path, precision: str, texts: list[str]) -> Callable[[], Any]:
    tokenizer = transformers.MarianTokenizer.from_pretrained(model)
    network = transformers.MarianMTModel.from_pretrained(model, dtype=getattr(torch, precision)).to("cuda").eval()
    search = {"num_beams": _BEAM, "num_return_sequences": _BEAM, "min_new_tokens": _TOKENS, "max_new_tokens": _TOKENS}

    def translate(size: int) -> list[str]:
        batches = (tokenizer(texts[start : start + size], return_tensors="pt") for start in range(0, len(texts), size))
        found = (network.generate(batch.input_ids.to("cuda"), **search) for batch in batches)
        return [text for tokens in found for text in tokenizer.batch_decode(tokens.tolist(), skip_special_tokens=True)]

    return _at_best_batch_size(translate)


def _ours(model: Path, store: Path, method: str, precision: str, texts: list[str]) -> Callable[[], Any]:
    options: dict[str, Any] = {"device": "cuda", "model.precision": precision, "search.beam": _BEAM}
    options |= {"search.min_len": _TOKENS - 1, "search.max_len_a": 0, "search.max_len_b": _TOKENS - 1}
    options |= {"split_sentences": False, "keep_literals": False}
    translators = {
        size: pipeline.Translator(model, store, options=options | {"runtime.batch_size": size}) for size in _BATCH_SIZES
    }
    for translator in translators.values():
        translator.translate(texts[:2], method)  # opens the index
    return _at_best_batch_size(
        lambda size: [text for nbest in translators[size].translate(texts, method) for text in nbest.texts]
    )


def gpu(inputs: Inputs) -> Iterator[list[str]]:
    """Lists of 20, of exactly 25 tokens each. kNN-MT searches half a million keys exactly, with k = 64."""
    yield [torch.cuda.get_device_name(choose_device("cuda")), "precision", "seconds", "times faster", "candidates"]
    texts, pairs = _sentences(inputs.sentences, 0), list(zip(_sentences(_PAIRS, 1), _sentences(_PAIRS, 2), strict=True))
    with tempfile.TemporaryDirectory() as scratch:
        _save_model(model := Path(scratch, "model"))
        options = {"device": "cuda", "index": "flat"}
        store = pipeline.build_datastore(model, pairs, Path(scratch, "store"), options=options, **_LANGUAGES)
        for precision in ("float32", "float16"):
            contestants: dict[str, Contestant] = {
                "transformers, with no datastore": functools.partial(_transformers, model, precision, texts),
                **{f"`{name}`": functools.partial(_ours, model, store, name, precision, texts) for name in _METHODS},
            }
            timings = race(contestants, inputs.rounds)
            peer = next(iter(timings.values()))
            for name, timing in timings.items():
                ratio = peer.seconds / timing.seconds
                yield [name, precision, f"{timing.seconds:.2f}", f"{ratio:.1f}", f"{len(timing.result):,}"]
