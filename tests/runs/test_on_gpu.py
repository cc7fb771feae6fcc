"""Every stage, search, perturbation and metric on a GPU, against the CPU."""

import json
import shutil
import time
from pathlib import Path

import pytest

from pipeline.datastore.indexes.kinds import Flat
from tests.simulation import simulated_cards
from tests.standins import huggingface_model, small_comet
from tests.support import DEMO_MLM, metrics_in, plone_pairs, texts_in, write_lines

IVFPQ = ("index=ivfpq", "index.lists=8", "index.code_bytes=16")
FEW = ("domain.max_test=3", "search.max_len_b=8")
on_any_cards = pytest.mark.parametrize("cards", [(1, 2)], indirect=True, ids=["any"])
on_one_card_and_two = pytest.mark.parametrize("cards", [1, 2], indirect=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A cache for the datastore, which the CPU and the GPU must share to be compared."""
    return tmp_path_factory.mktemp("built")


@pytest.fixture
def on_both(pknn, small, built, cards):
    """Runs the command on the CPU and on a card, with nothing but the datastore in common."""

    def run(card, *arguments):
        pknn(*small, *arguments, "stage=index", "input=null", "device=cpu", f"cache_dir={built}").ok()
        for name, device in (("cpu", "cpu"), ("gpu", f"cuda:{card}")):
            shutil.copytree(built, f"cache-{name}")
            pknn(*small, *FEW, *arguments, f"device={device}", f"cache_dir=cache-{name}", f"output_dir={name}").ok()
        assert cards is None or {number for number, name in cards.operations if name == "linear"} == {card}

    return run


def assert_same_lists(cards, name="nbest.jsonl"):
    ours, expected = texts_in("gpu", name), texts_in("cpu", name)
    if cards is None:  # a real card's float16 look-up tables reorder some neighbours
        ours, expected = ([texts[0] for texts in lists] for lists in (ours, expected))
    assert ours == expected


@on_any_cards
@pytest.mark.parametrize(
    "method",
    [
        "method=baseline",
        "method=knn index=flat",
        "method=dbs_knn_static_uniquify",
        "method=dbs_knn_adaptive search=dbs_cumulative",
        "method=nucleus_knn_randomize explain=1",
        pytest.param("method=nucleus_knn search=topk model.engine=fairseq", marks=pytest.mark.slow),
        "method=nucleus_knn_mmr +check=[literals,quantities,other_sentence,likelihood]",
        "method=recommended",
        "method=recommended combiner=gate",
        "method=dbs_knn_randomize combiner=meta_k",
        "method=recommended judge=translation_model judge.path=demo",
        "method=dbs_cumulative_knn_random_pairs guard=likelihood margin=9",
        "stage=translate input=new.de",
    ],
)
@pytest.mark.slow
def test_each_search_and_perturbation(on_both, cards, card, method):
    write_lines(Path("new.de"), ["Datei öffnen"])
    on_both(card, *(IVFPQ if "index=" not in method else ()), *method.split(), "metrics.companions=false")
    assert_same_lists(cards)


@on_any_cards
@pytest.mark.slow
def test_each_metric_and_reranker(on_both, cards, card):
    small_comet(Path("da"), "RegressionMetric")
    small_comet(Path("qe"), "UnifiedMetric")
    shutil.copytree(DEMO_MLM, "bert")
    triples = [(source, target, target.lower()) for source, target in plone_pairs("test", 3)]
    for name, column in zip("sab", zip(*triples, strict=True), strict=True):
        write_lines(Path(name), column)
    wanted = [f"metrics.{name}=true" for name in ("pll", "madll", "comet", "bertscore")]
    models = "comet_model=da comet_qe_model=qe bertscore_model=bert bertscore_layer=1 bertscore_rescale=false"
    rerankers = ["knn_score", "mbr_comet", "comet_qe"]
    settings = [*wanted, *(f"metrics.{setting}" for setting in models.split()), f"rerank=[{','.join(rerankers)}]"]
    on_both(card, *settings, "domain.test=[s,a,b]", "method=dbs_knn")
    ours, expected = (metrics_in(name) | {"tokens_per_second": 0} for name in ("gpu", "cpu"))
    assert ours == pytest.approx(expected, abs=1e-3) and {"madll", "comet_at_n", "bertscore_at_n"} < set(ours)
    for name in rerankers:
        assert_same_lists(cards, f"nbest.{name}.jsonl")


@pytest.mark.slow
def test_a_hugging_face_model(on_both, cards):
    huggingface_model("marian", Path("marian"))
    on_both(0, "model=hf", "model.path=marian", "method=knn", "metrics.companions=false")
    assert_same_lists(cards)


@on_one_card_and_two
@pytest.mark.parametrize("index", ["index=flat", "index=fastscan", "index=ivfpq index.keep_keys=false +speed=fast_gpu"])
@pytest.mark.slow
def test_a_datastore_built_on_a_gpu_returns_what_it_holds(pknn, small, seen, cards, card, index):
    sizes = () if index == "index=flat" else ("index.lists=8", "index.train_keys=1200")
    chosen = (*seen, "domain.max_test=8", "method=knn", "knn.weight=0.9", "knn.k=2", "metrics.companions=false")
    pknn(*small, *chosen, *index.split(), *sizes, f"device=cuda:{card}", "output_dir=out").ok()
    assert metrics_in("out")["bleu_at_1"] > 80


@pytest.mark.slow
def test_a_speed_is_reported_only_for_the_device_that_measured_it(pknn, small):
    pknn(*small, "device=cpu", "output_dir=runs/cpu").ok()
    with simulated_cards(1, name="A100"):
        pknn(*small, "output_dir=cached").ok()
        pknn(*small, "method=dbs", "output_dir=runs/gpu").ok()
    speeds = [metrics_in(folder)["tokens_per_second"] for folder in ("runs/cpu", "cached", "runs/gpu")]
    assert speeds[0] > 0 and speeds[1] is None and speeds[2] > 0
    environment = json.loads(Path("runs/gpu/run.json").read_text())["environment"]
    assert environment["device"] == "A100" and {"torch", "sacrebleu"} < set(environment)
    pknn("stage=report", "output_dir=runs").ok()
    assert "measured on A100 for: dbs." in Path("runs/report/details.md").read_text()


def test_opening_the_index_is_not_counted_as_generation(pknn, small, monkeypatch):
    opened, clock, open_index = [], time.perf_counter, Flat.open
    monkeypatch.setattr(Flat, "open", lambda *arguments: opened.append(1) or open_index(*arguments))
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e6 * len(opened))
    pknn(*small, "stage=generate").ok()
    (timing,) = Path("cache/nbest").glob("*/timing.json")
    assert opened and json.loads(timing.read_text())["seconds"] < 1e6
