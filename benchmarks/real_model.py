"""T5-small, English to German, beside its peers: the headline figures of speed."""

import functools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import requests
import sacrebleu
import sentencepiece
import torch

import pipeline
from benchmarks import peers
from benchmarks.inputs import ENCODER, RUN, T5_SMALL, Inputs
from benchmarks.timing import Contestant, Timing, race
from pipeline.decoding.combiners.base import Knn
from pipeline.models.huggingface.hub import huggingface_folder
from pipeline.nbest import Candidate, NBestList
from pipeline.scoring.base import Context
from pipeline.scoring.neural import Adequacy
from pipeline.scoring.surface import ListStatistics

_PROMPT = "translate English to German: "
_LANGUAGES: dict[str, Any] = {"source_lang": "en", "target_lang": "de"}
_KNN = Knn(k=16, weight=0.5, temperature=150)
_AS_THE_PEERS = {"split_sentences": False, "keep_literals": False}
_LONGEST = 25  # words in a sentence


def _test_pairs(inputs: Inputs) -> list[tuple[str, ...]]:
    pairs = pipeline.read_pairs(inputs.test, **_LANGUAGES)
    return [pair for pair in pairs if 4 <= len(pair[0].split()) <= _LONGEST][: inputs.sentences]


def _store(inputs: Inputs, retrieval: str) -> Path:
    folder = inputs.cache / f"t5-{Path(inputs.train).parent.name}-{retrieval}"
    if not folder.exists():
        options = {"retrieval": retrieval} | ({"index": "ivfpq"} if retrieval == "full" else {})
        pipeline.build_datastore(T5_SMALL, inputs.train, folder, options=options, **_LANGUAGES)
    return folder


def _ours(
    texts: list[str], method: str, store: Path | None, options: dict[str, Any], rounds: int
) -> Callable[[], peers.Texts]:
    """Each round has a translator of its own, which holds no keys in memory."""
    options = options | {"search.beam": peers.BEAM}
    translators = [pipeline.Translator(T5_SMALL, store, options=options, **_LANGUAGES) for _ in range(rounds)]
    for translator in translators:
        translator.translate(["A", "An"], method)  # opens the index and loads the compiled loops
    return lambda: [nbest.texts for nbest in translators.pop().translate(texts, method)]


def _spelt(lists: peers.Texts) -> peers.Texts:
    """Without spaces and what the model cannot spell, such as `Ä`. The peers leave a gap there, which we fill."""
    pieces = sentencepiece.SentencePieceProcessor(str(huggingface_folder(T5_SMALL, "the model") / "spiece.model"))
    is_kept = functools.cache(lambda sign: not sign.isspace() and pieces.unk_id() not in pieces.encode(sign))
    return [["".join(filter(is_kept, text)) for text in candidates] for candidates in lists]


def _drift(lists: peers.Texts, texts: list[str], references: list[str]) -> float:
    given = [
        NBestList(text, [Candidate(candidate, 0.0) for candidate in candidates])
        for text, candidates in zip(texts, lists, strict=True)
    ]
    context = Context("de", lambda: torch.device("cpu"), 4096, [references])
    return Adequacy(path=ENCODER).measure(given, context)["drift"] or 0.0


def _rows(timings: dict[str, Timing], texts: list[str], references: list[str]) -> Iterator[list[str]]:
    yield ["work", "seconds", "ratio", "peak GB", "DP", "drift", "BLEU@1", "same rank 1", "same lists"]
    peer = next(iter(timings.values()))
    peers_lists = _spelt(peer.result)
    for name, timing in timings.items():
        lists = timing.result[: len(references)]
        bleu = sacrebleu.corpus_bleu([candidates[0] for candidates in lists], [references]).score
        both = list(zip(_spelt(lists), peers_lists, strict=True))
        same = (statistics.fmean(ours[:count] == theirs[:count] for ours, theirs in both) for count in (1, peers.BEAM))
        scores = ListStatistics(lists, [], "de", peers.BEAM).summary()["dp"], _drift(lists, texts, references), bleu
        costs = [f"{timing.seconds:.1f}", f"{timing.seconds / peer.seconds:.2f}", f"{timing.peak_bytes / 1e9:.2f}"]
        yield [name, *costs, *(f"{value:.1f}" for value in scores), *(f"{value:.0%}" for value in same)]


def decoding(inputs: Inputs) -> Iterator[list[str]]:
    """The bare model and `recommended`, against CTranslate2."""
    texts, references = map(list, zip(*_test_pairs(inputs), strict=True))
    model, store = huggingface_folder(T5_SMALL, "the model"), _store(inputs, "subset")
    with tempfile.TemporaryDirectory() as scratch:
        peers.convert(model, converted := Path(scratch, "converted"))
        pipeline.Translator(T5_SMALL, store, options={"cache_dir": scratch, "search.beam": 1}).translate(texts)
        prompted, ours = [_PROMPT + text for text in texts], functools.partial(_ours, texts, rounds=inputs.rounds)
        contestants: dict[str, Contestant] = {
            f"CTranslate2, {precision}": functools.partial(peers.ctranslate2, model, converted, precision, prompted)
            for precision in ("float32", "int8")
        }
        contestants |= {
            "The model alone, float32": functools.partial(ours, "baseline", None, _AS_THE_PEERS),
            "The model alone, `+speed=fast`": functools.partial(
                ours, "baseline", None, _AS_THE_PEERS | {"model.precision": "int8"}
            ),
            "`recommended`, keys on disk": functools.partial(ours, "recommended", store, {"cache_dir": scratch}),
            "`epsilon_knn_spread`, keys on disk": functools.partial(
                ours, "epsilon_knn_spread", store, {"cache_dir": scratch}
            ),
            "`recommended`, no keys yet": functools.partial(ours, "recommended", store, {"runtime.key_store_gb": 0}),
        }
        yield from _rows(race(contestants, inputs.rounds), texts, references)


def knn(inputs: Inputs) -> Iterator[list[str]]:
    """Plain kNN-MT on one IVFPQ index, against transformers with FAISS."""
    texts, references = map(list, zip(*_test_pairs(inputs), strict=True))
    model, store = huggingface_folder(T5_SMALL, "the model"), _store(inputs, "full")
    options = _AS_THE_PEERS | {"knn": _KNN.model_dump()}
    prompted = [_PROMPT + text for text in texts]
    contestants: dict[str, Contestant] = {
        "transformers with FAISS": functools.partial(peers.transformers_with_faiss, model, store, _KNN, prompted),
        "`knn`": functools.partial(_ours, texts, "knn", store, options, inputs.rounds),
    }
    yield from _rows(race(contestants, inputs.rounds), texts, references)


def growth(inputs: Inputs) -> Iterator[list[str]]:
    """Peak memory at ten times the sentences. Each copy has a number of its own, as a repeated one costs nothing."""
    texts, references = map(list, zip(*_test_pairs(inputs), strict=True))
    sets = (texts, [*texts, *(f"{text} {copy}" for copy in range(1, 10) for text in texts)])
    contestants: dict[str, Contestant] = {
        f"{len(sentences):,} sentences": functools.partial(_ours, sentences, "baseline", None, _AS_THE_PEERS, 1)
        for sentences in sets
    }
    yield from _rows(race(contestants, 1), texts, references)


def _request_times(inputs: Inputs, cache: Path, overrides: list[str]) -> Iterator[float]:
    command = [sys.executable, str(RUN), "serve", str(_store(inputs, "subset")), "model=t5_small", "serve.port=0"]
    with subprocess.Popen([*command, f"cache_dir={cache}", *overrides], cwd=cache, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            url, _, secret = server.stdout.readline().split()[-1].decode().partition("#token=")
            for source, _ in _test_pairs(inputs):
                start = time.perf_counter()
                fields = {"source": source, "method": "recommended", "api_key": secret}
                requests.post(f"{url}api/list", json=fields, timeout=600).raise_for_status()
                yield time.perf_counter() - start
        finally:
            server.kill()


def serve(inputs: Inputs) -> Iterator[list[str]]:
    """Lists of five over HTTP from a server that has just started. The second one finds the first one's keys."""
    yield ["server", "keys", "median, s", "nine in ten, s", "slowest, s"]
    for name, overrides in (("float32", []), ("`+speed=fast`", ["+speed=fast"])):
        with tempfile.TemporaryDirectory() as cache:
            for keys in ("none yet", "on disk"):
                times = list(_request_times(inputs, Path(cache), overrides))
                most = statistics.quantiles(times, n=10, method="inclusive")[-1]
                yield [name, keys, *(f"{seconds:.2f}" for seconds in (statistics.median(times), most, max(times)))]
