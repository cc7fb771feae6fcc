"""What a memory costs and gives: subset retrieval, the distance weighting, and learning."""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sacrebleu

import pipeline
from benchmarks.inputs import RUN, Inputs
from benchmarks.timing import seconds_of
from pipeline.corpus.texts import Pair

_SCALES = (1, 10)
_WEIGHTING_PAIRS = 3000
_WEIGHTINGS: list[tuple[str, dict[str, Any]]] = [
    ("baseline", {}),
    ("knn", {}),
    ("knn", {"weighting": "distance", "exact_first": False}),
    ("knn", {"weighting": "distance"}),
    ("recommended", {}),
]


def _pairs(inputs: Inputs, spec: str) -> Iterator[Pair]:
    source_lang, target_lang = inputs.languages
    return ((s, t) for s, t, *_ in pipeline.read_pairs(spec, source_lang=source_lang, target_lang=target_lang))


def _translator(inputs: Inputs, pairs: list[Pair], folder: Path, retrieval: str) -> pipeline.Translator:
    (source_lang, target_lang), options = inputs.languages, {"retrieval": retrieval}
    pipeline.build_datastore(
        inputs.model, pairs, folder, source_lang=source_lang, target_lang=target_lang, options=options
    )
    return pipeline.Translator(inputs.model, folder, options={"search.beam": 5})


def _bleu(inputs: Inputs, texts: list[str], pairs: list[Pair]) -> str:
    metric = sacrebleu.BLEU(trg_lang=inputs.languages[1])
    return f"{metric.corpus_score(texts, [[reference for _, reference in pairs]]).score:.1f}"


def _translate_file(inputs: Inputs, sources: list[str], folder: Path) -> tuple[float, int]:
    """The whole command's seconds and peak bytes."""
    (folder / "input").write_text("".join(f"{source}\n" for source in sources), encoding="utf-8")
    given = ["stage=translate", "input=input", "method=recommended", "domain.train=train", "cache_dir=cache"]
    command = [sys.executable, str(RUN), *inputs.arguments, *given, "mlflow.enabled=false"]
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"run.py ended with the status {status}.")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def subset(inputs: Inputs) -> Iterator[list[str]]:
    """A larger corpus is copies of the given one, each with a word of its own so that no pair repeats."""
    yield ["pairs", "first translation, s", "again, s", "each further sentence, s", "on disk, MB", "peak GB"]
    first, second, *rest = [source for source, _ in _pairs(inputs, inputs.test)][: inputs.sentences]
    for scale in _SCALES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for side, language in enumerate(inputs.languages):
                lines = [" ".join(pair[side].split()) for pair in _pairs(inputs, inputs.train)]
                with (folder / f"train.{language}").open("w", encoding="utf-8") as stream:
                    stream.writelines(f"{line}{f' {n}' if n else ''}\n" for n in range(scale) for line in lines)
            count = scale * len(lines)
            del lines  # a child's peak starts from this process's size
            runs = [_translate_file(inputs, sources, folder) for sources in ([first], [second], [second, *rest])]
            (cold, warm, many), peaks = zip(*runs, strict=True)
            disk = sum(path.stat().st_size for path in folder.glob("cache/datastore/*/*"))
            times = [f"{cold:.0f}", f"{warm:.0f}", f"{(many - warm) / len(rest):.2f}"]
            yield [f"{count:,}", *times, f"{disk / 1e6:.0f}", f"{max(peaks) / 1e9:.1f}"]


def weighting(inputs: Inputs) -> Iterator[list[str]]:
    """Sources that the memory holds once, and the demo's test set, to which another corpus is unrelated."""
    yield ["method", "options", "stored translations at rank 1", "BLEU@1 on the demo's test set"]
    memory = list(itertools.islice(_pairs(inputs, inputs.train), _WEIGHTING_PAIRS))
    times = Counter(source for source, _ in memory)
    held = [pair for pair in memory if times[pair[0]] == 1][: inputs.sentences]
    other = list(_pairs(inputs, "plone:test"))[: inputs.sentences]
    with tempfile.TemporaryDirectory() as name:
        translator = _translator(inputs, memory, Path(name, "store"), "full")
        for method, options in _WEIGHTINGS:
            lists = translator.translate([s for s, _ in held + other], method, options | {"keep_literals": False})
            texts = [nbest.texts[0] for nbest in lists]
            exact = sum(text == target for text, (_, target) in zip(texts, held, strict=False))
            given = " ".join(f"{key}={value}" for key, value in options.items())
            yield [method, given, f"{exact} of {len(held)}", _bleu(inputs, texts[len(held) :], other)]


def learning(inputs: Inputs) -> Iterator[list[str]]:
    """Each reference is added after its sentence has been translated, as by a person who corrects in order."""
    yield ["memory", "BLEU@1", "slowest addition, ms"]
    test = list(_pairs(inputs, inputs.test))[: inputs.sentences]
    with tempfile.TemporaryDirectory() as name:
        translator = _translator(inputs, list(_pairs(inputs, inputs.train)), Path(name, "store"), "subset")
        frozen = [nbest.texts[0] for nbest in translator.translate(source for source, _ in test)]
        learnt, seconds = [], []
        for pair in test:
            learnt.append(translator.translate([pair[0]])[0].texts[0])
            seconds.append(seconds_of(functools.partial(translator.add, [pair])))
    for label, texts, slowest in (("frozen", frozen, ""), ("learning", learnt, f"{1000 * max(seconds):.0f}")):
        yield [label, _bleu(inputs, texts, test), slowest]
