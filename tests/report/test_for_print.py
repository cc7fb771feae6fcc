"""Tables and figures as a paper has them."""

import csv
import itertools
import re
import subprocess
from pathlib import Path

import pytest
from matplotlib.text import Annotation

from pipeline.report.columns import column
from pipeline.report.figures.drawing import draw
from pipeline.report.figures.kinds import metric_axis
from pipeline.report.figures.plot import Estimate, Panel, Plot, Point, Series
from pipeline.report.tables.table import latex_table, score_table
from tests.support import needs_browser, needs_latex, pdf_text, table, write_lines


def compiled(*body):
    preamble = [
        r"\documentclass[twocolumn]{article}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        r"Text.\par",
    ]
    write_lines(Path("paper.tex"), [*preamble, *body, r"\end{document}"])
    ran = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"], capture_output=True, text=True
    )
    assert ran.returncode == 0 and "Overfull \\hbox" not in ran.stdout, ran.stdout
    return pdf_text("paper.pdf")


@needs_latex
@pytest.mark.parametrize("as_float", [True, False])
def test_users_names_are_printed_and_never_run(as_float):
    names = [r"[a] \input{x} 5% & #1", "*b $c$ ^~ --d", "größer <e> | f_g"]
    scores = score_table("a & b_c}", {"dp": column("dp")}, {name: {"dp": -1.26} for name in names}, {}, ["100%"])
    Path("t.tex").write_text(latex_table(scores, "a b#", {}, as_float), encoding="utf-8")
    text = compiled(r"\input{t}" if as_float else r"\begin{table}\input{t}\end{table}")
    assert r"[a] \input{x} 5% & #1" in text and "*b $c$" in text and "<e> |" in text and "−1.3" in text


@needs_latex
@pytest.mark.slow
def test_a_sweeps_tables_and_figures_compile_with_the_papers_names(pknn, quick, seen):
    grids = "sweep.grids=['method=baseline,knn,dbs_knn_randomize','method=dbs_knn_static perturbation.h_m=0.1,0.4']"
    chosen = ("report.columns=[dp,bleu_at_n,chrf_at_1,deq]", "+report.names.baseline=Our model, alone")
    pknn("-m", *quick, *seen, "domain.max_test=30", grids, *chosen, "output_dir=out").ok()
    report, rows = Path("out/report"), table("out/report/significance.csv")
    inputs = [rf"\input{{{path}}}\clearpage" for path in report.glob("*.tex")]  # or pdftotext mixes two captions
    text = compiled(*inputs, *(rf"\noindent\includegraphics{{{path}}}\par" for path in report.glob("*.pdf")))
    assert "DBS+kNN-MT +Randomize" in text and "Our model, alone" in text and "DEQ is against kNN-MT." in text

    source = (report / "main.tex").read_text(encoding="utf-8")
    assert "tok:13a" in source and "nc:6" in source and "12 comparisons, not corrected" in source
    lines = [line.split(" & ") for line in source.splitlines() if " & " in line][1:]
    for place, key in enumerate(("dp", "bleu_at_n", "chrf_at_1"), 1):
        best = max(round(float(row[key]), 1) for row in rows.values())
        assert ["textbf" in line[place] for line in lines] == [
            round(float(row[key]), 1) == best for row in rows.values()
        ]
        assert ["dagger" in line[place] for line in lines] == [
            float(row[f"{key}_p"] or 1) < 0.05 for row in rows.values()
        ]
    assert "dagger" in lines[0][2]

    for path in report.glob("*.pdf"):
        facts = subprocess.check_output(["pdfinfo", path], text=True) + subprocess.check_output(
            ["pdffonts", path], text=True
        )
        assert float(re.search(r"Page size: +([\d.]+)", facts)[1]) == pytest.approx(3.03 * 72) and "Type 3" not in facts
        with path.with_suffix(".csv").open(encoding="utf-8") as stream:
            points = [point for point in csv.DictReader(stream) if point["y_key"] == "bleu_at_n"]
        assert points and all(point["y_low"] == rows[point["method"]]["bleu_at_n_low"] for point in points)


def test_a_mistyped_column_stops_a_sweep_before_it_starts(pknn, small):
    pknn("-m", *small, "seed=1,2", "report.columns=[dp,blue_at_1]").refused("no metric blue_at_1", "bleu_at_1")
    assert not list(Path().iterdir())


@needs_browser
@pytest.mark.slow
def test_the_winner_is_marked_and_the_browser_opens_on_it(pknn, quick, seen, page):
    sweep = ("+sweep=knn", "knn.weight=0.05,0.9,0.1", "knn.temperature=10", "domain.max_test=8", "output_dir=out")
    pknn(*quick, *seen, *sweep).ok()
    pknn("stage=report", "report.runs=out", "output_dir=later").ok()
    for folder in ("out", "later"):
        chosen = {label: row["chosen"] for label, row in table(f"{folder}/report/main.csv").items() if row["chosen"]}
        assert chosen == {"knn knn.weight=0.9": "the highest BLEU@1"}
        page.goto(Path(folder, "report/index.html").resolve().as_uri())
        assert page.locator("tr.chosen td").first.inner_text() == "knn knn.weight=0.9 *"
        assert page.locator("#right option:checked").inner_text() == "knn knn.weight=0.9 (chosen)"
        assert page.get_by_text("Chosen on these sentences: the highest BLEU@1").first.is_visible()


def figure_of(*series, fronts=()):
    return draw(Plot("", [Panel(metric_axis("dp"), metric_axis("bleu_at_n"), series, fronts)]), 3.03)


def points(*places):
    return [Point(f"{x} {y}", Estimate(x), Estimate(y), f"h={number}") for number, (x, y) in enumerate(places)]


def test_an_axis_does_not_magnify_rounding_and_the_legend_has_only_what_is_drawn():
    figure = figure_of(Series("DBS", points((50, 21.313), (51, 21.321))))
    low, high = figure.axes[0].get_ylim()
    assert high - low == pytest.approx(2) and [text.get_text() for text in figure.legends[0].texts] == ["DBS"]


def test_series_differ_without_colour_and_labels_hide_no_other():
    series = [Series(f"s{n}", points((50 + n, 30 + n % 3), (50.2 + n, 36 + n % 4))) for n in range(10)]
    figure = figure_of(*series)
    lines = figure.legends[0].get_lines()
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == 10
    boxes = [text.get_window_extent() for text in figure.findobj(Annotation) if text.get_text()]
    assert len(boxes) == 20 and not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
