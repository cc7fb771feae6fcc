import csv
import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.config.sections import Sweep
from pipeline.report.bootstrap import p_value
from pipeline.report.columns import column
from pipeline.report.figures.kinds import pareto_front
from pipeline.report.tables.table import latex_table, score_table
from pipeline.sweeps.winners import winner_among
from tests.support import SMALL, needs_browser, plone_pairs, write_lines, write_lists

MARKUP = "<b>bold</b> </script><script>document.title='taken'</script> <img src=x> &amp; {{ 7 * 7 }}"


def report_on(pknn, systems, references):
    write_lines(Path("ref"), references)
    for name, lists in systems.items():
        write_lists(Path(f"{name}.jsonl"), lists, [MARKUP] * len(lists))
        pknn(
            "stage=score", f"score.nbest={name}.jsonl", "score.references=[ref]", *SMALL, f"output_dir=runs/{name}"
        ).ok()
    pknn("stage=report", "output_dir=runs").ok()
    return Path("runs/report").resolve()


@needs_browser
def test_the_page_shows_markup_as_text_and_marks_words_that_one_method_found(pknn, page):
    report = report_on(pknn, {"knn": [["open the file", MARKUP]], "<i>x": [["open the folder", MARKUP]]}, ["open it"])
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((report / "index.html").as_uri())
    assert page.locator("#left-list .candidate").all_inner_texts() == ["open the file", MARKUP]
    assert [page.locator(f"#{side}-list mark").all_inner_texts() for side in ("left", "right")] == [
        ["file"],
        ["folder"],
    ]
    page.set_viewport_size({"width": 360, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach((table) => (table.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("b, i, li img").count() == 0 and page.title() != "taken"
    assert page.locator("td", has_text="<i>x").count() and all(url.startswith(("file:", "data:")) for url in fetched)


@needs_browser
@pytest.mark.slow
def test_clicking_a_candidate_shows_where_its_tokens_came_from(pknn, quick, page):
    pknn("-m", *quick, "method=knn,dbs_knn_randomize", "explain=1", "output_dir=out").ok()
    page.goto(Path("out/report/index.html").resolve().as_uri())
    word = page.locator("#right-list li").first.locator(".candidate .explained").last
    word.click()
    tokens = page.locator("#explanation td:first-child").all_inner_texts()
    assert "".join(tokens).replace("@@", "") == word.inner_text()
    page.locator("#right-list .score").first.click()
    shown = page.locator("#explanation").inner_text()
    assert "</s>" in shown and any(f"{source} → {target}" in shown for source, target in plone_pairs("train", 400))


def test_paired_tests_tell_a_real_difference_from_none(pknn):
    references = [target for _, target in plone_pairs("test", 60)]
    good = [[f"{text} now", text] for text in references]
    report = report_on(pknn, {"knn": good, "same": good, "worse": [[f"so {a} again", b] for a, b in good]}, references)
    rows = {row["method"]: row for row in csv.DictReader(io.StringIO((report / "significance.csv").read_text()))}
    low, value, high = (float(rows["worse"][f"bleu_at_1{part}"]) for part in ("_low", "", "_high"))
    assert low < value < high < float(rows["knn"]["bleu_at_1"])
    assert float(rows["worse"]["bleu_at_1_p"]) < 0.01 and float(rows["same"]["bleu_at_1_p"]) == 1


def test_p_value_is_two_sided():
    differences = np.array([-1.0] * 4 + [1.0] * 95)
    assert p_value(differences) == p_value(-differences) == 0.1


def test_names_stay_text_in_every_table_format():
    table = score_table("t", {"dp": column("dp")}, {"=a|b_c & <d> 5%": {"dp": 1.26}}, {"=a|b_c & <d> 5%": {"dp": 0.5}})
    assert r"=a\|b_c \& \<d\> 5%" in table.markdown() and "1.3 ± 0.5" in table.markdown()
    assert r"b\_c \& $<$d$>$ 5\%" in latex_table(table, "t", {})
    assert table.csv().splitlines()[1] == "'=a|b_c & <d> 5%,1.26,0.5"


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6))))
def test_the_pareto_front_is_the_undominated_points(points):
    assert pareto_front(list(points)) == sorted(
        a for a in points if not any(b != a and b[0] >= a[0] and b[1] >= a[1] for b in points)
    )


@pytest.mark.parametrize(
    ("rule", "loss", "place"),
    [("best_bleu_at_1", 1, 1), ("most_diverse", 1, 2), ("most_diverse", 0, 0), ("most_diverse", 5, 3)],
)
def test_selection_rules(rule, loss, place):
    rows = [(50, 30, 40), (55, 31, 39.5), (60, 29, 39.1), (80, 20, 36)]
    systems = [SimpleNamespace(means=dict(zip(("dp", "bleu_at_1", "bleu_at_n"), row, strict=True))) for row in rows]
    assert winner_among(systems, Sweep(rule=rule, max_loss=loss)) is systems[place]
