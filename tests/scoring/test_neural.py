"""The neural metrics against their libraries, on small local models."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import sacrebleu
import torch
import transformers

from benchmarks.metric_precision import rounded_products
from pipeline import Context
from pipeline.scoring.masked_lm import PseudoLogLikelihood
from pipeline.scoring.neural import SentenceEncoder
from tests.standins import small_comet
from tests.support import DEMO_MLM, hub_model, metrics_in, sealed, table, texts_in, write_lines, write_lists

MBERT = "bert-base-multilingual-cased"
SOURCES = ["Die Datei wurde gelöscht.", "Ordner hinzufügen"]
LISTS = [
    ["The file is removed.", "The file was deleted.", "The file is removed."],
    ["Add a folder", "Folder add", "New"],
]
REFERENCES = ["The file has been deleted.", "Add folder"]


@pytest.fixture
def score(pknn):
    write_lists(Path("system.jsonl"), LISTS, SOURCES)
    write_lines(Path("ref.en"), REFERENCES)
    files = ("stage=score", "score.nbest=system.jsonl", "score.references=[ref.en]", "output_dir=out")
    return lambda *overrides: pknn(*files, "metrics=surface", "mlflow.enabled=false", *overrides)


@torch.no_grad()
def one_mask_at_a_time(folder, text):
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForMaskedLM.from_pretrained(folder).float()
    ids, log_probs = tokenizer(text)["input_ids"], []
    for position in range(1, len(ids) - 1):
        masked = [*ids[:position], tokenizer.mask_token_id, *ids[position + 1 :]]
        log_probs.append(float(model(torch.tensor([masked])).logits[0, position].log_softmax(0)[ids[position]]))
    return np.mean(log_probs)


def test_pll_equals_a_plain_loop_and_is_remembered(score):
    score("metrics.pll=true").ok()
    plain = np.array([[one_mask_at_a_time(DEMO_MLM, text) for text in texts] for texts in LISTS])
    expected = {"pll_max": plain.max(1).mean(), "pll_min": plain.min(1).mean(), "pll_mean": plain.mean()}
    expected["pll_reference"] = np.mean([one_mask_at_a_time(DEMO_MLM, text) for text in REFERENCES])
    assert {key: metrics_in("out")[key] for key in expected} == pytest.approx(expected, abs=1e-4)

    def scored():
        return sum((folder / "scores.bin").stat().st_size for folder in sealed("cache", "scores")) // 24

    assert scored() == 7  # five different candidates and two references
    write_lists(Path("system.jsonl"), [LISTS[1], [*LISTS[0][:2], "Unseen"]])
    score("metrics.pll=true").ok()
    assert scored() == 8


@pytest.mark.slow
def test_pll_of_some_sentences_has_intervals_and_shares_the_cache(score, pknn):
    texts = ["Add a folder", "Folder add", "New", "The file", "Delete it", "Open"]
    write_lists(Path("system.jsonl"), [[text] for text in texts])
    write_lines(Path("ref.en"), texts[::-1])
    score("metrics.pll=true", "metrics.pll_sentences=3", "output_dir=runs/some").ok()
    plain = np.array([one_mask_at_a_time(DEMO_MLM, text) for text in texts])
    found = metrics_in("runs/some")
    assert [found["pll_mean"], found["pll_reference"]] == pytest.approx(
        [plain[::2].mean(), plain[1::2].mean()], abs=1e-4
    )
    score("metrics.pll=true", "output_dir=runs/all").ok()
    assert len(sealed("cache", "scores")) == 2  # the first run has scored all six texts
    pknn("stage=report", "output_dir=runs").ok()
    rows = table("runs/report/intervals.csv")
    some = rows["system metrics.pll_sentences=3"]
    assert plain[::2].min() - 1e-4 <= float(some["pll_mean_low"]) < float(some["pll_mean_high"]) and len(rows) == 2
    assert "at most 3 evenly spread sentences of a test set in some rows" in Path("runs/report/main.md").read_text()


@pytest.mark.parametrize("family", ["bert", "roberta", "xlm-roberta", "distilbert"])
def test_pll_of_each_architecture(tmp_path, family):
    tokenizer = transformers.AutoTokenizer.from_pretrained(DEMO_MLM)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}
    config = transformers.AutoConfig.for_model(family, vocab_size=len(tokenizer), pad_token_id=0, **sizes)
    torch.manual_seed(0)
    model = transformers.AutoModelForMaskedLM.from_config(config)
    for parameter in model.parameters():  # biases start at 0, which would hide a missing one
        parameter.data += 0.2 * torch.randn_like(parameter)
    model.save_pretrained(tmp_path)
    tokenizer.save_pretrained(tmp_path)
    ours = PseudoLogLikelihood(tmp_path, torch.device("cpu"))([*LISTS[1], ""])
    assert ours[:3] == pytest.approx([one_mask_at_a_time(tmp_path, text) for text in LISTS[1]], abs=1e-4)
    assert np.isnan(ours[3])


def test_the_demo_model_prefers_english_word_order():
    fluent, shuffled = PseudoLogLikelihood(DEMO_MLM, torch.device("cpu"))(
        ["The file could not be opened.", "be The not. opened file could"]
    )
    assert fluent > shuffled + 2


def test_bertscore_equals_the_library(score):
    import bert_score

    baseline = write_lines(Path("baseline.csv"), ["LAYER,P,R,F", *(f"{layer},0.3,0.3,0.4" for layer in range(4))])
    shutil.copytree(DEMO_MLM, "bert")
    chosen = ("metrics.bertscore=true", "metrics.bertscore_model=bert", "metrics.bertscore_layer=2")
    score(*chosen).refused("metrics.bertscore_rescale=false")
    score(*chosen, f"metrics.bertscore_baseline={baseline}").ok()
    options = {"idf": True, "lang": "en", "rescale_with_baseline": True, "baseline_path": str(baseline), "nthreads": 0}
    ranks = [
        bert_score.score(list(rank), REFERENCES, "bert", 2, **options)[2].numpy() for rank in zip(*LISTS, strict=True)
    ]
    found = metrics_in("out")
    assert (found["bertscore_at_1"], found["bertscore_at_n"]) == pytest.approx(
        (ranks[0].mean(), np.max(ranks, 0).mean()), abs=1e-5
    )


def test_comet_and_its_mbr_equal_the_library(score):
    predict = small_comet(Path("da"), "RegressionMetric")
    score("metrics.comet=true", "metrics.comet_model=da", "rerank=mbr_comet").ok()
    lines = list(zip(SOURCES, LISTS, REFERENCES, strict=True))
    direct = predict([{"src": s, "mt": text, "ref": r} for s, texts, r in lines for text in texts]).reshape(2, 3)
    assert metrics_in("out")["comet_at_1"] == pytest.approx(direct[:, 0].mean(), abs=1e-6)
    assert metrics_in("out")["comet_at_n"] == pytest.approx(direct.max(1).mean(), abs=1e-6)
    utility = predict([{"src": SOURCES[1], "mt": a, "ref": b} for a in LISTS[1] for b in LISTS[1]]).reshape(3, 3)
    assert texts_in("out", "nbest.mbr_comet.jsonl")[1] == [LISTS[1][place] for place in np.argsort(-utility.mean(1))]
    score("metrics.comet_qe_model=da", "rerank=comet_qe").refused("needs references")


def test_mbr_with_comet_encodes_each_text_once(score, monkeypatch):
    from comet.encoders.bert import BERTEncoder

    small_comet(Path("da"), "RegressionMetric")
    encoded, forward = [], BERTEncoder.forward
    monkeypatch.setattr(
        BERTEncoder,
        "forward",
        lambda self, ids, *rest, **more: encoded.extend(ids) or forward(self, ids, *rest, **more),
    )
    score("metrics.comet_model=da", "rerank=mbr_comet").ok()
    assert len(encoded) == 7  # two sources and five different candidates


def test_a_gated_model_is_explained(score):
    score("rerank=comet_qe").refused("wmt22-cometkiwi-da", "gated", "hf auth login")


@pytest.mark.parametrize("kind", ["ReferencelessRegression", "UnifiedMetric"])
def test_reranking_by_reference_free_comet(score, kind):
    predict = small_comet(Path("qe"), kind)
    score("metrics.comet_qe_model=qe", "rerank=comet_qe").ok()
    direct = predict([{"src": SOURCES[1], "mt": text} for text in LISTS[1]])
    assert texts_in("out", "nbest.comet_qe.jsonl")[1] == [LISTS[1][place] for place in np.argsort(-direct)]


def test_reranking_by_chrf_adds_a_row(score):
    assert "system + mbr_chrf" in score("rerank=[mbr_chrf,mbr_bleu]").ok().out
    for texts, found in zip(LISTS, texts_in("out", "nbest.mbr_chrf.jsonl"), strict=True):
        assert found == sorted(texts, key=lambda a: -sum(sacrebleu.sentence_chrf(a, [b]).score for b in texts))


@pytest.mark.parametrize("metric", ["pll", "comet", "bertscore"])
def test_a_metric_that_cannot_load_stops_the_run_before_generation(pknn, small, metric):
    Path("empty").mkdir()
    pknn(*small, f"metrics.{metric}=true", f"metrics.{metric}_model=empty").refused(f"metrics.{metric}_model")
    assert not sealed("cache", "nbest") and not sealed("cache", "keys")


def test_bertscore_is_not_misled_by_a_path_an_empty_text_or_a_single_reference(score):
    for folder in ("bert", "wmt5/bert"):
        shutil.copytree(DEMO_MLM, folder)
    chosen = ("metrics.bertscore=true", "metrics.bertscore_layer=2", "metrics.bertscore_baseline=baseline.csv")
    write_lines(Path("baseline.csv"), ["LAYER,P,R,F", *(f"{layer},0.8,0.8,0.8" for layer in range(4))])

    def found(folder):
        score(*chosen, f"metrics.bertscore_model={folder}", f"cache_dir={folder}-cache").ok()
        return [metrics_in("out")[f"bertscore_at_{rank}"] for rank in "1n"]

    assert found("wmt5/bert") == found("bert")
    write_lists(Path("system.jsonl"), [["", REFERENCES[0]]])
    write_lines(Path("ref.en"), REFERENCES[:1])
    assert found("bert") == pytest.approx([0, 1], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "name", "theirs"), [("en", "FacebookAI/roberta-base", "roberta-base"), ("de", None, MBERT)]
)
@pytest.mark.slow
def test_bertscore_of_real_models_takes_the_librarys_layer_and_baseline(score, language, name, theirs):
    import bert_score

    if name and not os.environ.get("PKNN_TEST_ROBERTA"):
        pytest.skip("set PKNN_TEST_ROBERTA=1 to download roberta-base")
    folder = hub_model(name or MBERT)
    score(
        "metrics.bertscore=true",
        f"metrics.bertscore_model={name or 'null'}",
        f"domain.target_lang={language}",
        "model.pair=null",
    ).ok()
    Path(theirs).symlink_to(folder)
    expected = bert_score.score(
        [texts[0] for texts in LISTS],
        REFERENCES,
        theirs,
        idf=True,
        lang=language,
        rescale_with_baseline=True,
        nthreads=0,
    )
    assert metrics_in("out")["bertscore_at_1"] == pytest.approx(float(expected[2].mean()), abs=1e-4)


def test_comet_takes_a_checkpoints_path_and_refuses_one_without_its_head(score):
    small_comet(Path("da"), "RegressionMetric")
    chosen = ("metrics.comet=true", "metrics.comet_model=da/checkpoints/model.ckpt")
    score(*chosen).ok()
    state = torch.load("da/checkpoints/model.ckpt")
    state["state_dict"] = {name: tensor for name, tensor in state["state_dict"].items() if "estimator" not in name}
    torch.save(state, "da/checkpoints/model.ckpt")
    score(*chosen).refused("lacks the weight estimator")


def signatures():
    return json.loads(Path("out/run.json").read_text())["signatures"]


def test_a_gpu_computes_pll_in_float16_and_says_so(score, cards):
    found = {}
    for case in ("device=cpu", "device=cuda", "metrics.precision=bfloat16", "metrics.precision=float32"):
        score("metrics.pll=true", "device=cuda", case).ok()
        found[case] = signatures()["pll_mean"].rpartition(", ")[2], metrics_in("out")["pll_mean"]
    precisions, (exact, half, rough, cached) = zip(*found.values(), strict=True)
    assert precisions == ("float32", "float16", "bfloat16", "float32")
    assert 0 < abs(half - exact) < 0.005 and half != rough != exact and abs(rough - exact) < 0.05
    assert cached == exact and len(sealed("cache", "scores")) == 3 * 2  # of the candidates, and of the references


@pytest.mark.parametrize("metric", ["comet", "bertscore", "adequacy"])
@pytest.mark.slow
def test_the_other_neural_metrics_lower_their_precision_only_on_request(score, cards, metric):
    small_comet(Path("comet"), "RegressionMetric") if metric == "comet" else shutil.copytree(DEMO_MLM, metric)
    chosen = (f"metrics.{metric}=true", f"metrics.{metric}_model={metric}", "device=cuda")
    chosen += ("metrics.bertscore_layer=2", "metrics.bertscore_rescale=false")
    key, values = metric if metric == "adequacy" else f"{metric}_at_1", []
    for given, precision in (("auto", "float32"), ("bfloat16", "bfloat16")):
        score(*chosen, f"metrics.precision={given}").ok()
        values.append(metrics_in("out")[key])
        assert signatures()[key].endswith(precision)
    assert 0 < abs(values[0] - values[1]) < 0.01


def test_a_cpu_without_the_precision_records_the_one_that_it_used(score, monkeypatch):
    monkeypatch.setenv("ONEDNN_MAX_CPU_ISA", "AVX2")
    assert "no quick bfloat16" in score("metrics.pll=true", "metrics.precision=bfloat16", "device=cpu").ok().err
    assert signatures()["pll_mean"].endswith("float32")


@pytest.mark.parametrize("metric", ["pll", "bertscore"])
def test_an_overflow_is_no_score(score, cards, metric):
    model = transformers.AutoModelForMaskedLM.from_pretrained(DEMO_MLM).float()
    model.bert.encoder.layer[0].intermediate.dense.weight.data *= 1e5
    model.save_pretrained(shutil.copytree(DEMO_MLM, "loud"))
    chosen = (f"metrics.{metric}=true", f"metrics.{metric}_model=loud", "device=cuda")
    chosen += ("metrics.bertscore_layer=2", "metrics.bertscore_rescale=false")
    score(*chosen, "metrics.precision=float16").refused("not finite in float16", "metrics.precision=float32")
    score(*chosen, "metrics.precision=float32").ok()


def test_the_benchmark_rounds_as_the_products_on_a_card_do(cards):
    on_card = PseudoLogLikelihood(DEMO_MLM, torch.device("cuda"), precision="bfloat16")(LISTS[1])
    model = PseudoLogLikelihood(DEMO_MLM, torch.device("cpu"))
    exact = model(LISTS[1])
    rounded_products(torch.nn.ModuleList([model.model, model._last_layer]), torch.bfloat16)
    errors = [np.abs(np.subtract(scores, exact)).mean() for scores in (on_card, model(LISTS[1]))]
    assert errors[0] / 3 < errors[1] < 3 * errors[0]


def test_an_encoder_that_is_stored_in_float16_computes_in_float32():
    encoder = SentenceEncoder(path=str(DEMO_MLM)).encoder(Context("en", lambda: torch.device("cpu"), 0))
    assert json.loads((DEMO_MLM / "config.json").read_text())["dtype"] == "float16"
    assert {weight.dtype for weight in encoder.parameters()} == {torch.float32}
