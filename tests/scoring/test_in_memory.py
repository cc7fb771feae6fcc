"""`pipeline.score`, against sacrebleu and against `stage=score`."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import sacrebleu

import pipeline
from tests.support import DEMO_MLM, metrics_in, write_lines, write_lists

SOURCES = ["Die 3 Dateien wurden gelöscht.", "Der Ordner ist leer, und er bleibt es."]
LISTS = [
    ["The 3 files were deleted by you.", "The 4 files have been deleted."],
    ["The folder is empty, and stays so.", "This folder is empty and will stay so."],
]
BASELINE = [["The 3 files have been deleted.", "Files gone."], ["The folder is void.", "Empty."]]
KNN_MT = [["The 3 files have been deleted."] * 2, ["The folder is empty, and stays so."] * 2]
REFERENCES = ["The 3 files have been deleted.", "The folder is empty, and it stays so."]
SECOND = ["All 3 files were deleted by you.", "This folder is empty and will remain so."]
RANKS = [list(rank) for rank in zip(*LISTS, strict=True)]


def corpus_bleu(texts, *references, **options):
    return sacrebleu.corpus_bleu(texts, references, smooth_method="none", **options).score


def test_the_figures_are_sacrebleus():
    found = pipeline.score(LISTS, [REFERENCES, SECOND], sources=SOURCES, baseline=BASELINE, knn_mt=KNN_MT)
    dp = 100 - np.mean([corpus_bleu(*pair) for pair in itertools.permutations(RANKS)])
    ref_bleu = np.mean([corpus_bleu(rank, REFERENCES) for rank in RANKS])
    expected = {
        "dp": dp,
        "bleu_at_1": corpus_bleu(RANKS[0], REFERENCES),
        "bleu_at_1_ref2": corpus_bleu(RANKS[0], SECOND),
        "bleu_at_n": corpus_bleu([LISTS[0][1], LISTS[1][0]], REFERENCES),
        "merged_bleu": corpus_bleu([BASELINE[0][0], LISTS[1][0]], REFERENCES),
        "ref_bleu": ref_bleu,
        "joint_bleu": np.mean([corpus_bleu(rank, REFERENCES, SECOND) for rank in RANKS]),
        "deq": dp / (corpus_bleu([texts[0] for texts in KNN_MT], REFERENCES) - ref_bleu),
        "chrf_at_1": sacrebleu.corpus_chrf(RANKS[0], [REFERENCES]).score,
        "wrong_numbers": 25,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert {type(value) for value in found.values()} <= {float, type(None)}


def test_it_equals_the_command_line_with_neural_metrics_too(pknn):
    for name, lists in (("system", LISTS), ("baseline", BASELINE), ("knn", KNN_MT)):
        write_lists(Path(name + ".jsonl"), lists, SOURCES)
    write_lines(Path("ref"), REFERENCES)
    files = ("score.nbest=system.jsonl", "score.references=ref", "score.baseline=baseline.jsonl")
    judge = ("judge=translation_model", "judge.path=demo", "+metric=[judge,ter]")
    pknn("stage=score", *files, "score.knn_mt=knn.jsonl", *judge, "mlflow.enabled=false", "output_dir=out").ok()
    lists = [
        pipeline.NBestList(s, list(map(pipeline.Candidate, texts))) for s, texts in zip(SOURCES, LISTS, strict=True)
    ]
    options = {"metrics": "paper", "metrics.pll_model": str(DEMO_MLM), "metric": ["judge", "ter"]}
    options |= {"judge": "translation_model", "judge.path": "demo"}
    found = pipeline.score(lists, REFERENCES, baseline=BASELINE, knn_mt=KNN_MT, source_lang="de", options=options)
    assert found == pytest.approx(metrics_in("out")) and {"pll_mean", "judge_mean", "ter_at_n", "deq"} < found.keys()


def test_it_takes_iterators_and_writes_nothing(monkeypatch):
    monkeypatch.setenv("PKNN_CACHE_DIR", "cache")
    assert pipeline.score(map(iter, LISTS), iter(REFERENCES)) == pipeline.score(np.array(LISTS), [REFERENCES])
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(("language", "tokenize"), [(None, "zh"), ("zh", "zh"), ("Chinese", "zh"), ("en", "13a")])
def test_the_tokeniser_follows_the_target_language(language, tokenize):
    texts, references = ["这个文件已经被删除了。"], ["这个文件已被删除。"]
    found = pipeline.score([texts], references, target_lang=language)
    assert found["bleu_at_1"] == pytest.approx(corpus_bleu(texts, references, tokenize=tokenize))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"lists": RANKS[0]}, "lists[0] is of type str. Give a list of candidates"),
        ({"lists": "system.jsonl"}, "lists is of type str"),
        ({"lists": [LISTS, LISTS]}, "lists[0][0] is of type list"),
        ({"lists": [LISTS[0], []]}, "lists[1] is empty"),
        ({"lists": []}, "lists is empty"),
        ({"references": REFERENCES[:1]}, "references has 1 sentences, for 2 lists"),
        ({"references": [[text] for text in REFERENCES]}, "Several references go in a list each"),
        ({"references": [REFERENCES[0], None]}, "references[1] is of type NoneType"),
        ({"references": Path("ref")}, "references is of type"),
        ({"sources": SOURCES * 2}, "sources has 4 sentences"),
        ({"knn_mt": KNN_MT[:1]}, "knn_mt has 1 lists but lists has 2"),
        ({"options": {"metrics.comet": True}}, "metric.comet needs them. Give sources"),
        ({"options": {"metrics.commet": True}}, "Did you mean metrics.comet?"),
        ({"options": {"rerank": "mbr_chrf"}}, "the option rerank has no effect"),
    ],
)
def test_wrong_input_is_named(given, message):
    with pytest.raises(pipeline.InputError, match=re.escape(message)):
        pipeline.score(**{"lists": LISTS, "references": REFERENCES} | given)
