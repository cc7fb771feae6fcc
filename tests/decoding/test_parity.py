"""The lists against fairseq's own generator."""

import math

import faiss
import numpy as np
import pytest
import torch

from pipeline.corpus.texts import Texts
from pipeline.decoding.loop import decode
from tests.support import DEMO_MODEL, finish, method, metrics_in, plone_pairs, start, texts_in, write_lines

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def toolkit(model, datastore_folder):
    from benchmarks.baseline import KnnEnsemble, load_fairseq

    texts = list(Texts(datastore_folder))
    sources, targets = [model.source.encode(a) for a, _ in texts], [model.target.encode(b) for _, b in texts]
    ensemble = KnnEnsemble(
        load_fairseq(DEMO_MODEL / "model.pt", ("de", "en")), faiss.IndexFlatL2(256), np.concatenate(targets)
    )
    ensemble.index.add(ensemble.extract_keys(sources, targets, 2000))
    return ensemble


@pytest.mark.parametrize("name", ["baseline", "knn"])
@pytest.mark.parametrize(
    "search",
    [
        {"name": "beam"},
        {"name": "beam", "max_len_b": 5, "min_len": 3, "length_penalty": 0.6},
        {"name": "beam", "max_len_a": 0.5, "max_len_b": 2},
        {"name": "dbs"},
        {"name": "dbs", "groups": 2, "strength": 2.0},
        {"name": "dbs_cumulative"},
    ],
    ids=str,
)
def test_lists_equal_fairseqs(toolkit, batch, sources, name, search):
    chosen = method(name, **{f"search__{key}": value for key, value in ({"beam": 8, "max_len_b": 24} | search).items()})
    # fairseq takes its length limit from a batch's longest source.
    expected = toolkit.generate(chosen, sources, batch_size=1 if "max_len_a" in search else 6)
    for ours, theirs in zip(decode(batch, chosen, sources), expected, strict=True):
        assert [hypothesis.tokens for hypothesis in ours] == [tokens for tokens, _ in theirs]
        assert [hypothesis.score for hypothesis in ours] == pytest.approx([score for _, score in theirs], abs=1e-3)


@pytest.mark.parametrize(
    "search", [{"name": "nucleus", "p": 0.95}, {"name": "nucleus", "p": 0.5}, {"name": "topk", "k": 3}], ids=str
)
def test_samples_follow_fairseqs_distribution(toolkit, batch, sources, search):
    options = {f"search__{key}": value for key, value in search.items()}
    chosen = method("nucleus_knn", search__max_len_b=1, knn__temperature=1000, **options).changed("search", beam=3000)
    torch.manual_seed(0)
    ours = [(hypothesis.tokens, hypothesis.score) for hypothesis in decode(batch, chosen, sources[:1])[0]]
    theirs = toolkit.generate(chosen, sources[:1], 1)[0]
    shares = [np.bincount([tokens[0] for tokens, _ in found], minlength=8064) / 3000 for found in (ours, theirs)]
    assert np.abs(shares[0] - shares[1]).max() < 0.04
    assert set(np.flatnonzero(shares[0] > 0.005)) <= set(np.flatnonzero(shares[1]))
    assert set(np.flatnonzero(shares[1] > 0.005)) <= set(np.flatnonzero(shares[0]))
    assert dict(ours)[theirs[0][0]] == pytest.approx(theirs[0][1], abs=1e-3)


def test_both_engines_give_the_same_lists(pknn, quick):
    names = ["knn", "dbs_knn_randomize", "nucleus_knn_adaptive"]
    for engine in ("native", "fairseq"):
        sweep = ("-m", f"method={','.join(names)}", "stage=generate", f"model.engine={engine}", f"output_dir={engine}")
        finish(start(*quick, *sweep)).ok()
    for number, name in enumerate(names):
        assert texts_in(f"native/0{number}-{name}") == texts_in(f"fairseq/0{number}-{name}")


def test_madll_equals_fairseqs_reference_scoring(toolkit, model, pknn, quick, tmp_path):
    from fairseq.sequence_scorer import SequenceScorer

    from benchmarks.baseline import collate

    triples = [(source, target, f"Please {target.lower()}") for source, target in plone_pairs("test", 5)]
    files = [write_lines(tmp_path / f"column{n}", column) for n, column in enumerate(zip(*triples, strict=True))]
    pknn(
        *quick, "method=baseline", "metrics.madll=true", f"domain.test=[{','.join(map(str, files))}]", "output_dir=out"
    ).ok()

    def bits(source, target):
        source, target = [model.source.encode(source)], [model.target.encode(target)]
        inputs = {"src_tokens": collate(source), "src_lengths": torch.tensor([len(source[0])])}
        inputs["prev_output_tokens"] = collate(target, move_eos_to_beginning=True)
        scorer = SequenceScorer(toolkit.single_model.decoder.dictionary)
        ((scored,),) = scorer.generate([toolkit.single_model], {"net_input": inputs, "target": collate(target)})
        return float(scored["score"]) / math.log(2)

    expected = np.mean([abs(bits(source, a) - bits(source, b)) for source, a, b in triples])
    assert metrics_in("out")["madll"] == pytest.approx(expected, abs=1e-4)
