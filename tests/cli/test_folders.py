"""Runs, sweeps and reports replace only what their records list."""

import json
from pathlib import Path

import pytest

from pipeline.files import owned
from tests.support import SMALL, metrics_in, resolved, table, texts_in, write_lines, write_lists


def everything_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def score(pknn):
    """A run that needs no model."""
    write_lines(Path("gold"), ["the file was saved", "the folder is empty"])
    write_lists(Path("one"), [["the file was saved", "a file is stored"], ["the folder is empty", "no files here"]])
    write_lists(Path("two"), [["the file was stored", "saved"], ["this folder is empty", "the folder is void"]])
    write_lists(Path("three"), [["the file was kept", "kept"], ["the folder is bare", "empty"]])
    return lambda lists, *more: pknn("stage=score", f"score.nbest={lists}", "score.references=gold", *SMALL[3:], *more)


@pytest.mark.parametrize("name", ["config.yaml", "references.jsonl", "metrics.json", "nbest.jsonl", "run.json"])
def test_a_users_file_stops_a_run_before_any_work(pknn, small, name):
    mine = write_lines(Path(name), ['{"mine": 1}'])
    pknn(*small, "output_dir=.").refused(name)
    assert list(Path().iterdir()) == [mine] and mine.read_text() == '{"mine": 1}\n'


def test_a_rerun_replaces_all_its_own_files_and_no_others(score):
    score("one", "rerank=mbr_chrf", "metrics.sizes=[1]", "output_dir=out").ok()
    mine = [write_lines(Path("out", name), ["mine"]) for name in ("explanations.json", "failed.json", "notes.txt")]
    score("two", "output_dir=out").ok()
    listed = json.loads(Path("out/run.json").read_text())["files"]
    assert {path.name for path in Path("out").iterdir()} == {"run.json", *listed, *(path.name for path in mine)}
    assert "sizes.json" not in listed and texts_in("out")[0][1] == "saved"


def test_lists_that_were_scored_in_place_stay_the_users(pknn, score):
    mine = write_lines(Path("out/nbest.jsonl"), ['["the file was saved", "saved"]', '["empty", "the folder is empty"]'])
    before = mine.read_bytes()
    score(mine, "output_dir=out").ok()
    pknn("stage=report", "output_dir=out").ok()
    score("one", "output_dir=out").refused("out/nbest.jsonl")
    assert mine.read_bytes() == before and float(table("out/report/main.csv")["nbest"]["bleu_at_n"]) > 99.9


def test_an_interrupted_rerun_leaves_the_earlier_run_whole(score, monkeypatch):
    score("one", "output_dir=out").ok()
    before, write = everything_in("out"), owned.write_bytes

    def interrupted(path, content):
        if "metrics" in path.name:
            raise KeyboardInterrupt
        write(path, content)

    monkeypatch.setattr(owned, "write_bytes", interrupted)
    score("two", "output_dir=out").refused("Interrupted")
    assert everything_in("out") == before


def test_two_commands_never_share_a_folder(score):
    with owned.claimed(Path("out")):
        score("one", "output_dir=out").refused("another command")
        score("one,two", "-m", "output_dir=out").refused("another command")
    assert len({resolved()[0].output_dir for _ in range(3)}) == 3


def test_no_stage_deletes_a_runs_scores_or_a_users_translations(pknn, quick):
    new_text = ("stage=translate", f"input={write_lines(Path('new'), ['Die Datei fehlt.'])}")
    pknn(*quick, "method=baseline", "output_dir=scored").ok()
    pknn(*quick, "method=baseline", *new_text, "output_dir=translated").ok()
    before = everything_in("scored"), everything_in("translated")
    for stage in (new_text, ["stage=generate"]):
        pknn(*quick, *stage, "output_dir=scored").refused("scores", "output_dir")
    pknn(*quick, "output_dir=translated").refused("new text", "output_dir")
    assert (everything_in("scored"), everything_in("translated")) == before
    pknn(*quick, "stage=index", "output_dir=scored").ok()
    assert metrics_in("scored")["dp"]


@pytest.mark.slow
def test_a_sweep_goes_on_in_its_folder_but_takes_no_others(score):
    score("one,two", "-m", "output_dir=out").ok()
    before = everything_in("out")
    score("one,three", "-m", "output_dir=out").refused("another sweep", "01-score.nbest=two", "output_dir")
    write_lines(Path("other"), ["a", "b"])
    score("one,two", "-m", "score.references=other", "output_dir=out").refused("score.references=gold", "output_dir")
    assert everything_in("out") == before
    score("one,two,gold.missing", "-m", "output_dir=out").refused("1 of 3 jobs failed")
    score("one,two,three", "-m", "+metric=ter", "output_dir=out").ok()
    assert len(table("out/report/main.csv")) == 3 == len(list(Path("out").glob("0*")))


@pytest.mark.slow
def test_tuned_values_are_neither_left_over_nor_written_over_a_users(pknn, quick):
    grid = ("-m", *quick, "method=dbs_knn_randomize", "perturbation.h=1.5,3", "split=valid")
    pknn(*grid, "sweep.rule=most_diverse", "output_dir=out").ok()
    pknn(*grid, "output_dir=out").refused("tuned.yaml of another sweep")
    mine = write_lines(Path("mine/tuned.yaml"), ["mine"])
    pknn(*grid, "sweep.rule=most_diverse", "output_dir=mine").refused("mine/tuned.yaml would be replaced")
    assert list(Path("mine").iterdir()) == [mine]


@pytest.mark.slow
def test_a_report_drops_its_old_files_keeps_a_users_and_remembers_its_settings(pknn, score):
    for name in ("one", "two"):
        score(name, "metrics.sizes=[1]" if name == "one" else "seed=1", f"output_dir=runs/{name}").ok()
    settings = ("report.correction=holm", "report.columns=[dp,bleu_at_n]", "+report.names.one=Ours")
    pknn("stage=report", "report.runs=runs", *settings, "output_dir=paper").ok()
    mine, before = write_lines(Path("paper/report/notes.tex"), ["mine"]), Path("paper/report/main.tex").read_text()
    pknn("stage=report", "output_dir=paper").ok()
    assert Path("paper/report/main.tex").read_text() == before and "Holm" in before and "Ours" in before
    assert Path("paper/report/sizes.tex").exists()
    score("one", "output_dir=runs/one").ok()
    pknn("stage=report", "report.correction=none", "output_dir=paper").ok()
    assert not list(Path("paper/report").glob("sizes*")) and mine.exists()
    assert "not corrected" in Path("paper/report/main.tex").read_text()

    mine = write_lines(Path("thesis/report/main.tex"), ["mine"])
    pknn("stage=report", "report.runs=runs", "output_dir=thesis").refused("thesis/report/main.tex would be replaced")
    score("one,two", "-m", "output_dir=thesis").refused("thesis/report/main.tex would be replaced")
    assert list(everything_in("thesis")) == [mine]
