"""DEQ, Numbers, and what tables set in bold or warn of, on lists whose figures can be worked out."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.support import SMALL, metrics_in, needs_browser, needs_latex, table, write_lines, write_lists

GOLD = "the old file was saved in the new folder"
LISTS = {
    "knn": [GOLD, "the old file was saved in a fresh directory"],
    "alike": [GOLD, "the old file was saved in the new place"],
    "worse": ["the old file was saved in a fresh directory", "the old file was saved in a fresh place"],
    "varied": [GOLD, "an earlier document was saved in the directory"],
}


@pytest.fixture
def score(pknn):
    write_lines(Path("gold"), [GOLD] * 3)
    for name, texts in LISTS.items():
        write_lists(Path(name), [texts] * 3)
    files = ("stage=score", "score.references=gold", "score.knn_mt=knn", *SMALL[3:])
    return lambda names, *more: pknn("-m", *files, f"score.nbest={names}", "output_dir=out", *more)


def bold_in(path):
    heading, *rows = [line.split(" & ") for line in Path(path).read_text().splitlines() if " & " in line]
    cells = ((row[0], name, cell) for row in rows for name, cell in zip(heading, row, strict=True))
    return {(row, re.match(r"[\w@]+", name)[0]) for row, name, cell in cells if "textbf" in cell}


@pytest.mark.slow
def test_deq_needs_a_loss_of_quality_and_only_a_gain_is_bold(score):
    score("knn,alike,worse", "report.columns=[dp,deq]").ok()
    knn, alike, worse = map(metrics_in, sorted(Path("out").glob("0*")))
    assert alike["dp"] < knn["dp"] and alike["ref_bleu"] > knn["ref_bleu"] and alike["deq"] is None
    assert worse["deq"] == pytest.approx((worse["dp"] - knn["dp"]) / (knn["ref_bleu"] - worse["ref_bleu"]))
    assert worse["deq"] < 0 and "DEQ" not in {column for _, column in bold_in("out/report/main.tex")}
    score("knn,alike,worse,varied").ok()
    assert [row for row, column in bold_in("out/report/main.tex") if column == "DEQ"] == ["varied"]


def test_numbers_is_a_share_of_all_candidates(pknn):
    lists = [["Take 4 tablets.", "Take 2 tablets.", "Take tablets.", "Take 5."], *[["Open it."] * 4] * 24]
    write_lists(Path("lists"), lists, ["Nimm 4 Tabletten.", *["Öffne es."] * 24])
    files = ("score.nbest=lists", f"score.references={write_lines(Path('gold'), [texts[0] for texts in lists])}")
    pknn("stage=score", *files, *SMALL[3:], "output_dir=out").ok()
    assert metrics_in("out")["wrong_numbers"] == 3

    record = json.loads(Path("out/run.json").read_text())  # as an earlier release had it
    Path("out/run.json").write_text(
        json.dumps(record | {"format": 4, "metrics": record["metrics"] | {"wrong_numbers": 75}})
    )
    pknn("stage=report", "output_dir=out").ok()
    row = table("out/report/intervals.csv")["lists"]
    assert float(row["wrong_numbers"]) == 3 and float(row["wrong_numbers_high"]) < 15


@pytest.mark.slow
def test_numbers_is_never_bold_for_a_method_that_checks_them(pknn, quick):
    write_lines(
        Path("test.tsv"),
        [
            "de\ten",
            "Warten Sie 1,5 Sekunden.\tWait 1.5 seconds.",
            "Seite 3772 von 8,25\tPage 3772 of 8.25",
            "Zeile 4\tLine 4",
        ],
    )
    sweep = ("-m", *quick, "domain.test=test.tsv", "method=baseline,nucleus,recommended", "search.p=1")
    pknn(*sweep, "metrics.companions=false", "report.columns=[wrong_numbers]", "output_dir=out").ok()
    shares = {row: float(cells["wrong_numbers"]) for row, cells in table("out/report/main.csv").items()}
    assert shares.pop("recommended") == 0 < min(shares.values())
    assert bold_in("out/report/main.tex") == {(min(shares, key=shares.get).capitalize(), "Numbers")}


@pytest.mark.slow
def test_a_mistyped_base_is_an_error_before_a_sweep_and_in_a_report(pknn, score):
    score("knn,alike", "report.against=alkie").refused("report.against=alkie")
    score("knn,alike", "report.against='alike kn.k=8'").refused("kn.k=8")
    assert not Path("out").exists()
    score("knn,alike", "report.against=alike").ok()
    pknn("stage=report", "report.against=alkie", "output_dir=out").refused("matches no row", "knn; alike")


@needs_browser
@needs_latex
@pytest.mark.slow
def test_the_page_marks_what_the_latex_does_links_to_its_files_and_no_table_is_tiny(score, page):
    score("knn,alike,worse,varied", "+metric=ter").ok()
    report = Path("out/report").resolve()
    page.goto((report / "index.html").as_uri())
    main, latex = page.locator("details").first, (report / "main.tex").read_text()
    assert main.locator("td:has(sup)").count() == latex.count(r"\rlap{$^\dagger$}") > 0
    assert main.locator(".best").count() == latex.count("textbf") and "is in bold" in main.inner_text()
    linked = {link.get_attribute("href") for link in page.locator(".note a").all()}
    assert linked == {path.name for path in report.iterdir()} - {"index.html", "report.json"}
    assert all("under 30 sentences" in text for text in page.locator("details").all_text_contents())
    assert all("under 30 sentences" in path.read_text() for path in report.glob("*.tex"))

    preamble = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}Text.\par"
    write_lines(
        Path("paper.tex"), [preamble, *(rf"\input{{{path}}}" for path in report.glob("*.tex")), r"\end{document}"]
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True)
    layout = subprocess.check_output(["pdftohtml", "-xml", "-stdout", "-zoom", "1", "paper.pdf"], text=True)
    sizes = dict(re.findall(r'<fontspec id="(\d+)" size="(\d+)"', layout))
    assert min(int(sizes[font]) for font in re.findall(r'font="(\d+)">[^<]*\d\.\d', layout)) >= 7
    assert "continued" in layout
