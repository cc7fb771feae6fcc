"""`stage=rate`, from the blind sheet to the report and MLflow, and `stage=judge`."""

import csv
import json
import random
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mlflow.tracking import MlflowClient
from sklearn.metrics import cohen_kappa_score, roc_auc_score

import pipeline
from pipeline.report.rating.labels import agreement
from pipeline.text.cleaning import as_text_cell, from_text_cell
from pipeline.text.wording import really_different
from tests.support import table, write_lines, write_lists

SOURCES = ["Eins.", "=SUM(A1)", '- Drei, "vier"; fünf']
TRUTH = {
    "the first one": "good", "The first one!": "good", "number 1 it is": "good", "first the": "language",
    "=1+1": "meaning", "@two": "good", "1/2": "meaning", "007": "language",
    "- three, four": "good", "né trois": "meaning", "": "meaning",
}  # fmt: skip
SYSTEMS = {
    "a": [["the first one", "The first one!", "number 1 it is"], ["=1+1", "@two"], ["- three, four"]],
    "b": [["first the", "the first one"], ["1/2", "007"], ["né trois", ""]],
}
KEYS = ("good", "language", "meaning", "good_at_1", "good_at_n", "really_differ", "list_length")
WORKED = {"a": [500 / 6, 0, 100 / 6, 200 / 3, 100, 4 / 3, 2], "b": [100 / 6, 100 / 3, 50, 0, 100 / 3, 1 / 3, 2]}


@pytest.fixture
def rate(pknn):
    write_lines(Path("ref"), ["one", "two", "three"])
    for name, lists in SYSTEMS.items():
        score(pknn, name, lists)
    return lambda *more: pknn("stage=rate", "report.runs=runs", "output_dir=out", "mlflow.enabled=false", *more)


def score(pknn, name, lists):
    files = (f"score.nbest={write_lists(Path(f'{name}.jsonl'), lists, SOURCES)}", "score.references=ref")
    pknn("stage=score", *files, "metrics=surface", "mlflow.enabled=false", f"output_dir=runs/{name}").ok()


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def filled(rate):
    rate("rate.sheet=sheet.csv").ok()
    return [row | {"label": TRUTH[from_text_cell(row["candidate"])]} for row in rows_of("sheet.csv")]


def save(rows, name="filled.csv", encoding="utf-8", **dialect):
    with Path(name).open("w", encoding=encoding, newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return name


def figures(folder="out"):
    rows = table(f"{folder}/report/ratings.csv")
    return {name: pytest.approx([float(row[key] or "nan") for key in KEYS]) for name, row in rows.items()}


@pytest.mark.slow
def test_the_sheet_is_blind_seeded_and_never_overwritten(rate, pknn):
    rate("rate.sheet=one.csv").ok()
    assert sorted(from_text_cell(row["candidate"]) for row in rows_of("one.csv")) == sorted(TRUTH)
    rate("rate.sheet=one.csv").refused("may hold labels")
    rate("rate.sheet=seed.csv", "rate.seed=2").ok()
    rate("rate.sheet=two.csv", "rate.sentences=2").ok()
    assert rows_of("seed.csv") != rows_of("one.csv") and len({row["source"] for row in rows_of("two.csv")}) == 2
    for name, lists in zip(SYSTEMS, reversed(SYSTEMS.values()), strict=True):  # other owners, and other ranks
        score(pknn, name, [texts[::-1] for texts in lists])
    rate("rate.sheet=swapped.csv").ok()
    assert Path("swapped.csv").read_bytes() == Path("one.csv").read_bytes()


def test_no_cell_is_a_formula_and_a_workbook_is_read_back(rate):
    rate("rate.sheet=sheet.csv").ok()
    assert not any(cell.startswith(tuple("=+-@")) for row in rows_of("sheet.csv") for cell in row.values())
    rate().ok()
    book = openpyxl.load_workbook("out/sheet.xlsx")
    for row in book.active.iter_rows(min_row=2):
        assert all(cell.data_type != "f" for cell in row)
        row[5].value = TRUTH[row[4].value or ""]
    book.save("filled.xlsx")
    rate("labels=filled.xlsx").ok()
    assert figures() == WORKED


@given(st.text("'=+-@ \ta", max_size=5))
def test_a_text_cell_is_undone(text):
    assert from_text_cell(as_text_cell(text)) == text and not as_text_cell(text).lstrip().startswith(tuple("=+-@"))


def test_labels_give_the_worked_shares_however_the_sheet_was_saved(rate, filled):
    random.Random(0).shuffle(filled)
    mangled = {"1/2": "02-Jan", "007": "7", "'=1+1": "2"}
    resaved = [
        {"Label ": f" {row['label'][0].upper()}", "candidate": mangled.get(row["candidate"], "?"), "ID": row["id"]}
        for row in filled
    ]
    save(resaved, "excel.csv", "cp1252", delimiter=";")
    for name in (save(filled), "excel.csv", save(filled, "unicode.txt", "utf-16", delimiter="\t")):
        assert "83.3" in rate(f"labels={name}", "report.against=b").ok().out
        assert figures() == WORKED
    tested = table("out/report/ratings.csv")["a"]
    assert float(tested["good_gain"]) == pytest.approx(400 / 6) and float(tested["good_p"]) < 0.01
    assert (float(tested["good_low"]), float(tested["good_high"])) == (50, 100)


def test_a_half_filled_sheet_counts_what_it_has_and_says_so(rate, filled):
    half = [
        row | {"label": ""} if row["candidate"] in ("'@two", "né trois", "", "'- three, four") else row
        for row in filled
    ]
    assert "4 candidates have no label yet" in rate(f"labels={save(half)}").ok().out
    assert figures() == {"a": [75, 0, 25, 50, 100, 2, 2.5], "b": [25, 50, 25, 0, 100, 1, 2]}


def test_two_raters_count_equally_and_their_agreement_is_given(rate, filled):
    other = [row | {"label": "meaning"} if row["candidate"] == "number 1 it is" else row for row in filled]
    rate(f"labels=[{save(filled)},{save(other, 'other.csv')}]").ok()
    assert figures()["a"] == [75, 0, 25, 200 / 3, 100, 3.5 / 3, 2]
    (found,) = rows_of("out/report/ratings-agreement.csv")
    assert float(found["equal"]) == pytest.approx(1000 / 11) and found["candidates"] == "11"


@given(st.lists(st.tuples(*[st.sampled_from(["good", "language", "meaning"])] * 2), min_size=1, max_size=12))
def test_kappa_is_scikit_learns(pairs):
    one, other = (dict(enumerate(side)) for side in zip(*pairs, strict=True))
    is_defined = len({label for pair in pairs for label in pair}) > 1
    wanted = pytest.approx(cohen_kappa_score(list(one.values()), list(other.values()))) if is_defined else None
    assert agreement(one, other)[2] == wanted


@pytest.mark.slow
def test_a_sheet_that_cannot_be_trusted_is_refused_and_nothing_is_stored(rate, filled):
    apart = [row | {"candidate": other["candidate"]} for row, other in zip(filled, filled[::-1], strict=True)]
    for rows, message in (
        ([filled[0] | {"label": "fine"}, *filled[1:]], "line 2: 'fine' is no label"),
        (apart, "has another row's candidate"),
        ([*filled, filled[0] | {"label": "g" if filled[0]["label"] != "good" else "m"}], "line 13 repeats"),
        ([row | {"label": ""} for row in filled], "Fill in its column label"),
        ([{"text": "a", "verdict": "good"}], "has no rows under a header"),
    ):
        rate(f"labels={save(rows)}").refused(message)
    assert not list(Path("runs").rglob("ratings.json"))


@pytest.mark.slow
def test_a_system_that_was_not_on_the_sheet_gets_no_figures(rate, filled, pknn):
    score(pknn, "later", [["the first one"], ["@two", "unseen"], ["unseen too"]])
    assert "later was not on the sheet" in rate(f"labels={save(filled)}").ok().out
    assert figures() == WORKED


@pytest.mark.slow
def test_ratings_join_later_reports_and_mlflow(rate, filled, pknn):
    uri = f"sqlite:///{Path('results/mlflow.db').resolve()}"
    pknn("sync", "runs").ok()
    rate(f"labels={save(filled)}", "mlflow.enabled=true").ok()
    runs = {run.data.params["method"]: run.data.metrics for run in MlflowClient(uri).search_runs(["1"])}
    assert [runs["b"][f"rated/{key}"] for key in KEYS] == pytest.approx(WORKED["b"]) and "bleu_at_1" in runs["b"]
    pknn("stage=report", "report.runs=runs", "output_dir=later").ok()
    assert figures("later") == WORKED and "rated: language" in Path("later/report/index.html").read_text()


def many_lists(pknn, name, sentences):
    """Each list has a candidate that all systems share, and one of its own."""
    lists = [[f"shared {number}", f"{name} {number}"] for number in range(sentences)]
    write_lists(Path(name), lists, [f"Satz {number}" for number in range(sentences)])
    files = (f"score.nbest={name}", f"score.references={write_lines(Path('gold'), ['x'] * sentences)}")
    pknn("stage=score", *files, "metrics=surface", "mlflow.enabled=false", f"output_dir=many/{name}{sentences}").ok()


@pytest.fixture
def rate_many(pknn):
    for name in "ab":
        many_lists(pknn, name, 12)
    given = ("stage=rate", "output_dir=many", "mlflow.enabled=false")
    pknn(*given, "rate.sheet=blank.csv").ok()

    def read(label_of, *more, name="filled.csv"):
        rows = [row | {"label": label} for row in rows_of("blank.csv") if (label := label_of(row["candidate"]))]
        return pknn(*given, f"labels={save(rows, name)}", *more).ok().out, table("many/report/ratings.csv")

    return read


@pytest.mark.slow
def test_deleted_rows_cost_their_sentences_and_bring_back_no_earlier_label(rate_many):
    rate_many(lambda text: "meaning")
    said, rows = rate_many(lambda text: None if text in ("b 1", "b 5", "b 7") else "good", name="second.csv")
    assert "3 sentences are left out" in said and [float(row["good"]) for row in rows.values()] == [100, 100]
    said, rows = rate_many(lambda text: None if text[0] == "b" else "language")
    assert "b was not on the sheet" in said and [float(row["language"]) for row in rows.values()] == [100]


@pytest.mark.slow
def test_a_label_counts_once_though_runs_on_fewer_sentences_have_it_too(pknn, rate_many):
    def label_of(text):
        return "meaning" if text in ("b 0", "b 2", "b 3") else "good"

    _, alone = rate_many(label_of)
    for name in "ab":
        many_lists(pknn, name, 8)
    said, together = rate_many(label_of)
    assert together == alone and "8 sentences are left out" in said


@pytest.mark.slow
def test_reading_keeps_the_reports_settings_and_the_page_has_every_rated_sentence(pknn, rate_many):
    pknn("stage=report", "output_dir=many", "report.correction=holm", "report.sentences=2").ok()
    before = Path("many/report/main.tex").read_text()
    rate_many(lambda text: "good" if int(text.split()[1]) > 8 else None)
    assert Path("many/report/main.tex").read_text() == before and "Holm" in before
    assert '"ids": [0, 1, 9, 10, 11]' in Path("many/report/index.html").read_text()
    assert "under 30 sentences" in Path("many/report/ratings.tex").read_text()


@pytest.mark.slow
def test_mlflow_withdraws_the_figures_that_a_later_reading_lacks(rate_many):
    rate_many(lambda text: "good", "mlflow.enabled=true")
    rate_many(lambda text: None if text[0] == "b" else "meaning", "mlflow.enabled=true")
    client = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")
    runs = {run.data.params["method"]: run.data.metrics for run in client.search_runs(["1"])}
    assert runs["a"]["rated/good"] == 0 and np.isnan([runs["b"]["rated/good"], runs["b"]["rated/good_p"]]).all()


@pytest.mark.slow
def test_lists_that_were_never_scored_can_be_rated(pknn, quick):
    given = ("stage=translate", f"input={write_lines(Path('new'), ['Die Datei fehlt.', '', 'Die Datei fehlt.'])}")
    pknn(*quick, *given, "method=baseline", "output_dir=out").ok()
    pknn("stage=rate", "output_dir=out", "rate.sheet=sheet.csv").ok()
    labels = save([row | {"label": "good"} for row in rows_of("sheet.csv")])
    assert "1 sentences" in pknn("stage=rate", "output_dir=out", f"labels={labels}", "mlflow.enabled=false").ok().out


@pytest.mark.parametrize(
    ("texts", "count"),
    [
        (["Ein Hund.", "ein hund", "Der Hund"], 1),
        (["a b c d e f g h", "a b c d e f x y"], 2),
        (["a b c d e f g h i", "a b c d e f g x y"], 1),
        (["a b c d", "c d a b"], 2),
        (["今日は晴れです", "本日は晴天です", "今日は晴れです。"], 2),
    ],
)
def test_really_differing_takes_two_words_and_a_quarter(texts, count):
    assert len(really_different(texts)) == count


class Length(pipeline.Judge):
    def load(self, context):
        return lambda pairs: [len(candidate) for _, candidate in pairs]


def test_a_judge_is_measured_within_sentences_from_any_kind_of_label_file(pknn, filled):
    groups = {}
    for row in filled:
        groups.setdefault(from_text_cell(row["source"]), {})[from_text_cell(row["candidate"])] = row["label"]
    mqm = {"good": (0, 0), "language": (0, 2), "meaning": (1, 1)}

    def as_mqm(labels):
        return [dict(zip(("text", "major", "minor"), (t, *mqm[label]), strict=True)) for t, label in labels.items()]

    forms = {
        "map.jsonl": [{"source": source, "labels": labels} for source, labels in groups.items()],
        "mqm.jsonl": [{"source": source, "candidates": as_mqm(labels)} for source, labels in groups.items()],
        "flat.jsonl": [{"source": s, "candidate": t, "label": groups[s][t]} for s in groups for t in groups[s]],
    }
    wanted = [
        roc_auc_score([v == "good" for v in labels.values()], list(map(len, labels))) for labels in groups.values()
    ]
    measure = ("stage=judge", f"judge._target_={__name__}.Length", "output_dir=out")
    for name in (save(filled), *(write_lines(Path(name), map(json.dumps, forms[name])) for name in forms)):
        pknn(*measure, f"labels={name}").ok()
        overall, *kinds = rows_of("out/judge.csv")
        assert float(overall["auroc"]) == pytest.approx(np.mean(wanted)) and len(kinds) == 2
        assert float(overall["first_good"]) == pytest.approx(250 / 3)  # "@two" ties with "=1+1"
    pknn(*measure).refused("labels=FILE")
    pknn(*measure, f"labels={write_lines(Path('bad.jsonl'), ['{}'])}").refused("bad.jsonl, line 1")
    pknn(*measure, f"labels={save(filled[:1])}").refused("label more")
