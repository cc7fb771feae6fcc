"""Drift, lost numbers and BLEU against all references."""

import json
from pathlib import Path

import numpy as np
import pytest
import sacrebleu
import torch
from hypothesis import given
from hypothesis import strategies as st

from pipeline import Context, Triple
from pipeline.scoring.bleu import bleu, joint_statistics
from pipeline.scoring.neural import is_copy
from tests.support import DEMO_MLM, hub_model, metrics_in, table, write_lines, write_lists

TEXTS = st.lists(st.sampled_from("ab"), max_size=9).map(" ".join)
SCORE = ("stage=score", "score.nbest=lists.jsonl", "metrics=surface", "mlflow.enabled=false", "output_dir=out")


@given(st.lists(st.lists(TEXTS, min_size=5, max_size=5), min_size=1, max_size=3))
def test_joint_bleu_equals_sacrebleus(rows):
    ranks, references = (list(map(list, zip(*rows, strict=True)))[part] for part in (slice(2), slice(2, 5)))
    chosen = [*(references[:left] + references[left + 1 :] for left in range(3)), references]
    metric = sacrebleu.BLEU(smooth_method="none", effective_order=True)
    expected = [[metric.corpus_score(rank, golds).score for golds in chosen] for rank in ranks]
    sums = joint_statistics([row[:2] for row in rows], references, "en").sum(0)
    np.testing.assert_allclose(bleu(sums[..., :4], sums[..., 4:8], sums[..., 8]), expected, atol=1e-6)


def test_a_copy_keeps_the_words_that_the_reference_translates():
    assert is_copy("Open Plone now", "open Plone now!", "Plone jetzt öffnen")
    assert not is_copy("Plone 6", "Plone 6", "Plone 6") and not is_copy("Open it now", "Now öffnen", "Jetzt öffnen")


def test_fuzzy_matches_count_in_no_metric_and_the_references_get_a_row(pknn):
    references = ["Take 4 pills a day now", "Take 4 pills a day please"]
    candidates = [{"text": "Take 4 pills"}, {"text": "Take 2 pills"}, {"text": references[0], "origin": "fuzzy"}]
    write_lines(Path("lists.jsonl"), [json.dumps({"source": "Nimm 4 Pillen", "candidates": candidates})])
    for name, text in zip("ab", references, strict=True):
        write_lines(Path(name), [text])
    assert "references" in pknn(*SCORE, "score.references=[a,b]").ok().out
    assert (metrics_in("out")["wrong_numbers"], metrics_in("out")["bleu_at_n"]) == pytest.approx((50, 100 / np.e))
    pknn("stage=report", "output_dir=out").ok()
    humans, between = (
        table("out/report/main.csv")["references"],
        sacrebleu.corpus_bleu(references[:1], [references[1:]]),
    )
    assert float(humans["joint_bleu_less_one"]) == pytest.approx(between.score) == 100 - float(humans["dp"])


@pytest.mark.slow
def test_drift_counts_another_subject_and_a_copy(pknn):
    source, encoder = "The file could not be saved.", "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
    texts = [
        "Die Datei kann nicht gespeichert werden.",
        "Die Datei konnte nicht gespeichert werden.",
        "Es regnet.",
        source,
    ]
    write_lists(Path("lists.jsonl"), [texts], [source])
    write_lines(Path("ref"), ["Die Datei konnte nicht gespeichert werden."])
    pknn(*SCORE, "score.references=ref", "metrics.adequacy=true", f"metrics.adequacy_model={hub_model(encoder)}").ok()
    assert metrics_in("out")["drift"] == 50


@pytest.mark.slow
def test_an_encoder_of_labses_shape_gives_the_librarys_cosine():
    from sentence_transformers import SentenceTransformer, models

    from pipeline.scoring.neural import SentenceEncoder

    words = models.Transformer(str(DEMO_MLM))
    width = words.auto_model.config.hidden_size
    theirs = SentenceTransformer(modules=[words, models.Pooling(width, "cls"), models.Dense(width, 8)])
    theirs.save("encoder")
    expected = float(theirs.similarity(*map(theirs.encode, ("the file", "a folder"))))
    cosines = SentenceEncoder(path="encoder").load(Context("en", lambda: torch.device("cpu"), 0))
    found = cosines([Triple("the file", "a folder", None)])
    assert found == pytest.approx([expected], abs=1e-4)
