"""The manual's commands run, and its links lead somewhere."""

import itertools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from pipeline.files.reading import Encoding
from pipeline.report.rating.labels import item_id
from pipeline.report.rating.sheets import read_sheet
from tests.support import ROOT, hub_model, metrics_in, needs_latex, pdf_text, table, write_lines

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL, *ROOT.glob("demo/*.md"), *ROOT.glob("results/*.md")]


@needs_latex
@pytest.mark.long
@pytest.mark.slow
def test_the_tutorials_commands_do_what_it_says(pknn):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    script = "\n".join(["set -eo pipefail", f'pknn() {{ "{sys.executable}" "{ROOT}/run.py" "$@"; }}', *blocks])
    ran = subprocess.run(["bash", "-c", script], env=os.environ, capture_output=True, text=True)
    assert ran.returncode == 0 and "no effect" not in ran.stderr, ran.stderr
    mine = json.loads(Path("results/mine/run.json").read_text())["companions"]
    assert mine["knn"]["bleu_at_1"] > mine["baseline"]["bleu_at_1"] + 30
    diversity = [float(row["dp"]) for row in table("results/tuning/report/main.csv").values()]
    assert len(diversity) == 3 and diversity[0] < min(diversity[1:]) and metrics_in("results/final")["dp"] > 50
    page, ours = pdf_text("paper.pdf"), table("results/paper/report/main.csv")["dbs_knn_randomize"]
    assert f"DBS+kNN-MT +Randomize {float(ours['dp']):.1f}†" in page and "Table 1 compares" in page
    assert "tok:13a" in page and "BLEU@N (oracle)" in page and "Figure 1" in page
    assert "(1 page" in Path("paper.log").read_text(errors="replace").replace("\n", "")


@pytest.mark.slow
def test_the_readmes_t5_small_command_gives_five_translations_of_its_sentence(pknn):
    source, command = re.search(
        r"echo '(.*)' \|.*\n +\.venv/bin/pknn (.*)", PAGES[0].read_text(encoding="utf-8")
    ).groups()
    hub_model("google-t5/t5-small")
    texts = (
        pknn(*command.split(), f"input={write_lines(Path('new'), [source])}", "mlflow.enabled=false")
        .ok()
        .out.splitlines()
    )
    assert len(set(texts)) == 5 and all(
        re.fullmatch(r"Dies\w+ \w+ kann individuell \w+ werden\.", text) for text in texts
    )


def rows_of(text):
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in text.splitlines() if line.startswith("|")]


def test_the_readmes_example_follows_its_rule_and_marks_what_was_rated_wrong():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    sources = (source for source, _ in pipeline.read_pairs("plone:test", source_lang="en", target_lang="de"))
    source = next(text for text in sources if len(text.split()) >= 6 and ". " not in text)
    shown = rows_of(readme.partition("## Better lists")[2])[2:7]
    measured = (ROOT / "results" / "rated.md").read_text(encoding="utf-8").partition(f"lists for *{source}*")[2]
    assert f"*{source}*" in " ".join(readme.split()) and shown == rows_of(measured)[2:7]
    labels = {row.item: row.label for row in read_sheet(ROOT / "results" / "rated-labels-1.csv", Encoding())}
    for cell in itertools.chain(*shown):
        text, _, mark = cell.partition(" **✗ ")
        assert labels[item_id(source, text)] == (mark.strip("*") or "good")


def test_the_readmes_shares_are_the_measured_ones():
    tables = (ROOT / "results" / "rated.md").read_text(encoding="utf-8").split("###")
    small, base = (rows_of(table)[2:] for table in tables if "rated by reading" in table)
    shown = rows_of((ROOT / "README.md").read_text(encoding="utf-8").partition("Next, each method")[2])[2:7]
    for ours, row in zip(shown, (small[0], small[1], small[2], *base), strict=True):
        measured = [float(row[column].split()[0]) for column in (1, 3, 4, 6)]
        assert list(map(float, ours[1:4])) == pytest.approx(measured[:3], abs=0.501)
        assert float(ours[4]) == pytest.approx(measured[3], abs=0.051)


def test_the_readmes_claims_and_ratings_are_the_measured_ones():
    readme = rows_of((ROOT / "README.md").read_text(encoding="utf-8").partition("## Start")[0])
    measured = rows_of((ROOT / "results" / "paper.md").read_text(encoding="utf-8"))
    claims = [(row[5], row[3], row[6]) for row in measured if len(row) == 7]
    assert len(readme) == 22 and all(tuple(row[1:]) in claims for row in readme[2:15])

    def numbers(*cells):
        return [float(number) for cell in cells for number in re.findall(r"[\d.]+", cell)]

    start = next(place for place, row in enumerate(measured) if row[1] == "Good") + 2
    for ours, row in zip(readme[17:], measured[start : start + 5], strict=True):
        assert numbers(*ours[1:3]) == pytest.approx(numbers(row[1], row[3]), abs=0.501)
        assert numbers(ours[3]) == pytest.approx(numbers(row[6]), abs=0.051)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?)\)", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(ROOT / page for page in listed) == MANUAL


def test_the_manual_names_the_whole_python_api():
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "extending.md"))
    assert [name for name in pipeline.__all__ if not re.search(rf"`(pipeline\.)?{name}\b", text)] == []
