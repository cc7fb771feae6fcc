"""SmolLM2-135M-Instruct beside CTranslate2's generator, with a short prompt and a long, mostly shared one."""

import functools
import itertools
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pipeline
from benchmarks import peers
from benchmarks.inputs import SMOLLM, Inputs
from benchmarks.timing import Contestant, race
from pipeline.errors import InputError
from pipeline.models.huggingface.hub import huggingface_folder

_LANGUAGES: dict[str, Any] = {"source_lang": "en", "target_lang": "de"}
_LISTS, _BEAM, _TOKENS = 16, 5, 24
_REQUEST = "Translate into German: {source}"
_PROMPT_TOKENS = (55, 293)


def _translator(prompt: str, engine: str = "native") -> "pipeline.Translator":
    options: dict[str, Any] = {
        "model.prompt": prompt,
        "model.engine": engine,
        "split_sentences": False,
        "keep_literals": False,
    }
    options |= {"search.beam": _BEAM, "search.min_len": _TOKENS, "search.max_len_b": _TOKENS}
    return pipeline.Translator(SMOLLM, options=options, **_LANGUAGES)


def _ours(prompt: str, engine: str, texts: list[str]) -> Callable[[], list[list[list[int]]]]:
    translator = _translator(prompt, engine)
    translator.translate(["A", "An"], "baseline", {"search.min_len": 1, "search.max_len_b": 2})
    return lambda: [
        [list((candidate.decoded or [candidate.token_ids])[0][:-1]) for candidate in nbest.candidates]
        for nbest in translator.translate(texts, "baseline")
    ]


def _sentences(inputs: Inputs) -> list[str]:
    """Those with which the short prompt has exactly its tokens. CTranslate2 is slower on prompts of unequal lengths."""
    tokenizer, pairs = _translator(_REQUEST)._model.source, pipeline.read_pairs(inputs.train, **_LANGUAGES)
    different = dict.fromkeys(source for source, _ in pairs)
    fitting = (source for source in different if len(tokenizer.encode(source)) == _PROMPT_TOKENS[0])
    sentences = list(itertools.islice(fitting, _LISTS))
    if len(sentences) < _LISTS:
        raise InputError(f"{inputs.train} has too few sentences of the right length. Give a larger --corpus.")
    return sentences


def _prompt_of(length: int) -> str:
    """The request after instructions, whose words and full stops are a token each."""
    instructions = itertools.cycle(["Keep", " all", " names", " as", " they", " are", ".", "\n"])
    return "".join(itertools.islice(instructions, length - _PROMPT_TOKENS[0])) + _REQUEST


def prompts(inputs: Inputs) -> Iterator[list[str]]:
    """Sixteen lists of five, of exactly 24 tokens each, in float32."""
    yield ["prompt", "work", "seconds", "ratio", "GB beyond the loaded model", "same candidates"]
    sentences = _sentences(inputs)
    with tempfile.TemporaryDirectory() as scratch:
        peers.convert(huggingface_folder(SMOLLM, "the model"), converted := Path(scratch, "converted"))
        for length in _PROMPT_TOKENS:
            prompt = _prompt_of(length)
            model = _translator(prompt)._model
            pieces = [model.source.pieces(model.source.encode(text)) for text in sentences]
            shared = next(place for place, column in enumerate(zip(*pieces, strict=True)) if len(set(column)) > 1)
            assert model.rules
            barred = model.target.pieces(sorted({*model.banned, *model.rules.last_words}))
            peer = functools.partial(
                peers.ctranslate2_generator, converted, pieces, barred=barred, beam=_BEAM, tokens=_TOKENS
            )
            contestants: dict[str, Contestant] = {
                "CTranslate2": functools.partial(peer, 0),
                "CTranslate2 with `static_prompt`": functools.partial(peer, shared),
                "`model.engine=transformers`": functools.partial(_ours, prompt, "transformers", sentences),
                "`model.engine=native`": functools.partial(_ours, prompt, "native", sentences),
            }
            timings = race(contestants, inputs.rounds)
            base = timings["CTranslate2"]
            for name, timing in timings.items():
                # Not by rank: we also score the end token, which the length limit forces, and CTranslate2 does not.
                lists = zip(timing.result, base.result, strict=True)
                same = statistics.fmean(candidate in theirs for ours, theirs in lists for candidate in ours)
                costs = [
                    f"{timing.seconds:.1f}",
                    f"{timing.seconds / base.seconds:.2f}",
                    f"{timing.working_bytes / 1e9:.2f}",
                ]
                yield [f"{len(pieces[0])} tokens, {shared} shared", name, *costs, f"{same:.0%}"]
