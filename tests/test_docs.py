"""The manual's commands run, and its links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from tests.support import ROOT, hub_model, metrics_in, table

PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "demo").glob("*.md")]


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


@pytest.mark.slow
def test_the_readmes_lists_are_the_real_models():
    readme, model = (ROOT / "README.md").read_text(encoding="utf-8"), hub_model("google-t5/t5-small")
    languages = {"source_lang": "en", "target_lang": "de"}
    sources = (source for source, _ in pipeline.read_pairs("plone:test", **languages))
    source = next(text for text in sources if len(text.split()) >= 6 and ". " not in text)
    store = pipeline.build_datastore(model, "plone:train", "store", options={"retrieval": "subset"}, **languages)
    translator = pipeline.Translator(model, store, options={"search.beam": 10})
    shown = zip(*re.findall(r"^\| (.+?) \| (.+?) \|$", readme, re.MULTILINE)[2:7], strict=True)
    assert f"*{source}*" in " ".join(readme.split())
    for method, texts in zip(("baseline", "recommended"), shown, strict=True):
        assert (
            len(set(texts) & set(translator.translate([source], method)[0].texts)) >= 3
        )  # another CPU rounds otherwise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
