"""The report on the paper's protocol, from runs whose lists are written here."""

import csv
import io
import json
import random
import statistics
import uuid
from pathlib import Path

import numpy as np
import pytest
import sacrebleu

from pipeline.config.sections import Report
from pipeline.report.bootstrap import resampling_weights
from pipeline.report.claims import Claim, verdict
from pipeline.report.report import _contents, table_files, write_report
from pipeline.runs.records import RunRecord, find_records
from pipeline.scoring.surface import ListStatistics
from tests.report.test_for_print import compiled
from tests.support import needs_latex, table, write_lines, write_lists

SETTINGS = Report(resamples=20)
DAMAGE = {"baseline": 0.4, "knn": 0.1, "dbs": 0.4, "dbs_knn": 0.15, "dbs_knn_randomize": 0.5}


def references_of(domain):
    return [" ".join(f"{domain}{number}w{place}" for place in range(9)) for number in range(8)]


def damaged(domain, method, size=2):
    """Lists in which the method's share of the references' words is replaced."""
    draw = random.Random(domain + method).random

    def candidate(text):
        return " ".join(word if draw() > DAMAGE[method] else f"x{int(99 * draw())}" for word in text.split())

    return [[candidate(text) for _ in range(size)] for text in references_of(domain)]


def run(domain, method, values=(), analysis=None, model="small", lists=None, references=None, **metrics):
    """A stored run. Its λ is tuned, and so is any h of a main row."""
    used = {"search.name": "dbs" if "dbs" in method else "beam", "search.beam": 2, "knn.enabled": "knn" in method}
    used |= {"knn.k": 8, "knn.weight": 0.4 if model == "small" else 0.6} if "knn" in method else {}
    used |= {"perturbation.name": "randomize", "perturbation.h": 2.5} if "randomize" in method else {}
    used |= dict(values)
    lists = lists or damaged(domain, method, used["search.beam"])
    references, folder = references or [references_of(domain)], Path("runs", uuid.uuid4().hex)
    folder.mkdir(parents=True)
    write_lists(folder / "nbest.jsonl", lists, [f"Quelle {text}" for text in references[0]])
    write_lines(folder / "references.jsonl", map(json.dumps, zip(*references, strict=True)))
    tuned, number = ["knn.weight", *["perturbation.h"] * (not analysis)], len(list(folder.parent.iterdir()))
    winner = {"keys": tuned, "model": f"models/{model}", "corpus": domain, "sentences": 1500, "tuner": "race"}
    config = {
        "domain": {"name": domain, "source_lang": "de", "max_test": None},
        "sweep": {"rows": [] if analysis else ["method=knn"]},
        "task": {"number": number, "analysis": analysis, "winners": [winner]},
    }
    description = {"tokenizer": {"model.path": f"models/{model}", "model._contents": model}, "lists": used}
    record = RunRecord(folder.name, domain, method, method, "test", "en", description, config, number, test_set=domain)
    record.metrics = ListStatistics(lists, references, "en").summary() | metrics
    record.origins, record.datastore_size = dict.fromkeys(tuned, "tuned"), {"pairs": 1200, "keys": 34567}
    record.write(folder / "run.json")
    return record


def main_rows(*domains, **more):
    return [run(domain, method, **more) for domain in domains for method in DAMAGE]


def files_of(records, settings=SETTINGS):
    """A report's text files, without the time that its figures take."""
    contents, files = _contents(records, settings), {}
    for name, (shown, names) in contents.tables.items():
        files |= table_files(shown, name, names, True)
    for name, study in contents.case_studies.items():
        files |= study.files(name, True)
    return files


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_main_table_has_the_papers_shape_and_says_what_was_tuned():
    files = files_of(main_rows("law", "it", pll_mean=-3.3, pll_reference=-3.14, chrf_at_n=50.0))
    lines = files["mean-test-main.tex"].splitlines()
    body = [line.split(" & ")[0] for line in lines[lines.index(r"\midrule") + 1 : lines.index(r"\bottomrule")]]
    assert body == [
        *("Reference", r"\midrule", "Baseline", "kNN-MT", "DBS"),
        *(r"\midrule", "DBS+kNN-MT", r"\quad+Randomize"),
    ]
    assert r"-- & $-$3.14 \\" in files["mean-test-main.tex"] and "chrF" not in files["mean-test-main.md"]
    assert "chrF@N" in files["mean-test-details.md"]
    assert (
        "Not tuned: baseline, dbs. Only λ tuned: knn, dbs_knn. Tuned: dbs_knn_randomize. "
        "Tuning chose λ, h on the validation sentences of it (1,500), law (1,500) with the model small by a race."
    ) in files["mean-test-main.md"]
    assert "Not tuned: Baseline, DBS." in files["law-test-intervals.tex"]
    rows = rows_of(files["law-test-main.csv"])
    assert [row["tuned"] for row in rows] == ["", "knn.weight", "", "knn.weight", "knn.weight,perturbation.h"]
    assert "law (1,500)" in rows[1]["tuned_on"] and not rows[0]["tuned_on"] and rows[0]["chrf_at_n"] == "50.0"
    assert r"DBS+kNN-MT & 8 & 0.4{*} & -- \\" in files["it-test-hyperparameters.tex"]
    assert files["corpora.csv"].splitlines()[1:] == ["law,De-En,1200,34567,1500,8", "it,De-En,1200,34567,1500,8"]


def test_older_runs_say_what_they_do_not_know():
    unknown, early = run("law", "dbs"), run("law", "knn")
    unknown.origins, unknown.datastore_size, early.datastore_size = None, {}, {}
    del early.config["task"]["winners"], unknown.config["task"]["winners"]
    files = files_of([unknown, early])
    assert (
        "Tuning not recorded: dbs. Only λ tuned: knn." in files["main.md"] and "unrecorded corpus" in files["main.md"]
    )
    assert files["corpora.csv"].splitlines()[1] == "law,De-En,,,,8"


def test_a_claims_interval_is_that_of_sacrebleu_on_the_resampled_test_sets():
    def gains(domain, weights):
        for counts in weights:
            drawn = np.repeat(range(8), counts.astype(int))
            golds = [[references_of(domain)[n] for n in drawn]]
            firsts = ([damaged(domain, method)[n][0] for n in drawn] for method in ("knn", "baseline"))
            ours, theirs = (sacrebleu.corpus_bleu(texts, golds, smooth_method="none").score for texts in firsts)
            yield ours - theirs

    files, weights = files_of(main_rows("law", "it")), resampling_weights(8, 20)
    law, it = list(gains("law", weights)), list(gains("it", np.roll(weights, 1, 0)))
    for name, expected in (("law-test-claims.csv", law), ("claims.csv", np.mean([law, it], 0))):
        first = rows_of(files[name])[0]
        assert [float(first["low"]), float(first["high"])] == pytest.approx(np.percentile(expected, [2.5, 97.5]))
    claims = {(row["metric"], row["method"]): row for row in rows_of(files["claims.csv"])}
    first, whole = claims["bleu_at_1", "knn"], [next(gains(domain, np.ones((1, 8)))) for domain in ("law", "it")]
    assert float(first["difference"]) == pytest.approx(statistics.mean(whole))
    assert (first["paper"], first["verdict"]) == ("9.1", "holds")  # 43.2 less 34.1
    assert claims["bleu_at_n", "dbs_knn_randomize"]["verdict"] == "does not hold"
    assert {method for _, method in claims} == {"knn", "dbs_knn", "dbs_knn_randomize"}
    assert not any(metric == "pll_mean" for metric, _ in claims)


@pytest.mark.parametrize(
    ("threshold", "sign", "ends", "expected"),
    [
        (-1, 1, [-0.9, 0.2], "holds"),
        (-1, 1, [-1.1, 0.2], "unclear"),
        (0, 1, [0, 1e-12], "does not hold"),
        (1, -1, [-2, 0.9], "holds"),
        (0, -1, [0.1, 0.2], "does not hold"),
        (0, 1, [], "unclear"),
    ],
)
def test_a_verdict_follows_from_the_interval(threshold, sign, ends, expected):
    assert verdict(Claim("", "dp", "a", "b", threshold, sign), ends) == expected


def analyses(domain):
    two = [references_of(domain), [text + " too" for text in references_of(domain)]]
    return [
        run(domain, "dbs", {"search.beam": 4}, "beam40", bleu_at_n=70.0 + len(domain)),
        run(domain, "dbs_knn_randomize", {"knn.k": 100, "perturbation.h": 2.3}, "larger_k"),
        run(domain, "dbs_knn_randomize", {"knn.k": 64, "perturbation.h": 4, "search.beam": 20}, "larger_k"),
        *(run(domain, "dbs_knn", {"knn.k": k}, "larger_k") for k in (128, 256)),
        run(domain, "dbs_knn", (), "overcorrection", references=two, madll=0.7, bleu_at_1=29.5, bleu_at_1_ref2=36.0),
        *(run(domain, "dbs_knn", {"knn.temperature": t}, "temperature") for t in (1, 10)),
        run(domain, "dbs", {"search.strength": 3}, "mine"),
    ]


def test_analyses_get_their_own_tables_and_stay_out_of_the_main_ones():
    files = files_of([*main_rows("law", "deen_it"), *analyses("law"), *analyses("deen_it")])
    assert [row["method"] for row in rows_of(files["mean-test-main.csv"])] == list(DAMAGE)
    assert [row["bleu_at_2n"] for row in rows_of(files["beam40-mean-test-table.csv"])] == ["", "", "75.0", "", ""]
    assert "BLEU@2$" in files["beam40-law-test-table.tex"] and "BLEU@4$" in files["beam40-law-test-table.tex"]
    larger = [(row["k"], row["h"], row["pool"]) for row in rows_of(files["larger_k-law-test-table.csv"])]
    assert larger == [("100.0", "2.3", "230.0"), ("64.0", "4.0", "256.0"), ("128.0", "", ""), ("256.0", "", "")]
    assert "Only λ tuned: all rows." in files["larger_k-law-test-table.md"]
    assert "29.5 / 36.0" in files["overcorrection-law-test-table.md"]
    assert "bleu_at_n_ref2_low" in files["overcorrection-law-test-intervals.csv"]
    assert "RefBLEU" in files["mine-law-test-table.md"] and len(rows_of(files["paper-larger-k.csv"])) == 2
    same_lists, randomized = rows_of(files["claims.csv"])[-2:]
    assert (same_lists["difference"], same_lists["verdict"], randomized["paper"]) == ("0.0", "holds", "21.4")


def test_two_models_have_their_own_blocks_and_claims():
    files = files_of([*main_rows("law", "it"), *main_rows("law", "it", model="large")])
    labels = [f"{method} model.path=models/{model}" for model in ("small", "large") for method in DAMAGE]
    assert [row["method"] for row in rows_of(files["mean-test-main.csv"])] == labels
    assert files["mean-test-main.tex"].count(r"\quad+Randomize") == 2 and "law (large)" in files["corpora.md"]
    assert "Not tuned: all other rows." in (text := files["mean-test-main.md"]) and "the model large by a race" in text
    assert all("large" in row["method"] and "large" in row["against"] for row in rows_of(files["claims-2.csv"]))


ODD = r"„Größe“ 5% \input{x} <b> | ≠"


def cases():
    references = [["close it", "add a new folder", "open the file", ODD]]
    plain = [["close it"] * 2, ["add a folder", "Add folder"], ["open a file", "open"], ["b", "c"]]
    perturbed = [["Close it"] * 2, ["add a winter folder"] * 2, ["open the file", "open"], [ODD, "[b] *c"]]
    lists = {"dbs_knn": plain, "dbs_knn_randomize": perturbed}
    return [run("law", method, lists=texts, references=references) for method, texts in lists.items()]


def test_the_case_study_takes_the_first_sentence_where_new_words_help_and_the_first_where_they_do_not():
    files = files_of(records := cases())
    assert list(dict.fromkeys(row["sentence"] for row in rows_of(files["case-study.csv"]))) == ["2", "1"]
    assert "| open <u>the</u> file | open <u>a</u> file |" in files["case-study.md"]
    assert "Of 4 sentences, 2 have" in files["case-study.md"] and r"\underline{winter}" in files["case-study.tex"]
    named = files_of(records, Report(resamples=2, cases=[3, 9]))["case-study.md"]
    assert r"\<b\> \|" in named and "no sentence 9" in named and "winter" not in named


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize("as_float", [True, False])
def test_a_case_study_prints_users_text(as_float):
    write_report(cases(), Report(resamples=2, cases=[3], floats=as_float), Path())
    text = compiled(r"\input{report/case-study}" if as_float else r"\noindent\input{report/case-study}")
    assert r"5% \input{x} <b> | ?" in text and "[b] *c" in text


@needs_latex
@pytest.mark.slow
def test_the_whole_report_compiles_and_is_the_same_from_the_stored_runs():
    write_report([*main_rows("law"), *analyses("law")], SETTINGS, Path("first"))
    write_report(find_records([Path("runs")]), SETTINGS, Path("again"))
    sources = sorted(Path("first/report").glob("*.tex"))
    assert all(path.read_bytes() == Path("again/report", path.name).read_bytes() for path in sources)
    assert "does not hold" in compiled(*(rf"\input{{{path}}}\clearpage" for path in sources))
    assert Path("first/report/temperature-dbs_knn-knn.temperature.pdf").exists()


@pytest.mark.slow
def test_a_run_records_its_datastore_and_says_which_rows_were_tuned(pknn, quick):
    write_lines(Path("tuned"), ["format: 1", "shared: {knn.weight: 0.4}", "methods: {dbs_knn: {search.strength: 1}}"])
    printed = pknn(*quick, "method=dbs_knn", "tuned=tuned", "output_dir=out").ok().out
    assert "Not tuned: baseline. Only λ tuned: knn. Tuned: dbs_knn." in printed
    pknn("stage=report", "output_dir=out").ok()
    tuned = {label: set(row["tuned"].split(",")) for label, row in table("out/report/main.csv").items()}
    assert tuned == {"baseline": {""}, "knn": {"knn.weight"}, "dbs_knn": {"knn.weight", "search.strength"}}
    (corpus,) = rows_of(Path("out/report/corpora.csv").read_text())
    assert (corpus["train_pairs"], corpus["test_sentences"]) == ("400", "8") and int(corpus["datastore_keys"]) > 800
