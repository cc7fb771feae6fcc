"""An absurd size is refused at once, or cut down to what exists."""

import contextlib
import re
import tracemalloc
from pathlib import Path

import openpyxl
import pytest

import pipeline
from pipeline.config.schema import Settings
from pipeline.files.reading import Encoding
from pipeline.report.rating.sheets import read_sheet
from pipeline.sweeps.jobs import JobRunner
from tests.support import method, write_lines

LIMITS = {
    entry.key: int(found[1].replace(",", ""))
    for entry in Settings.declared()
    if (found := re.search(r"This setting is at most ([\d,]+)\.", entry.meaning))
}


def test_the_sizes_that_cost_most_state_their_limits():
    assert LIMITS.keys() >= {"knn.k", "search.beam", "perturbation.h", "retrieval.pairs", "report.resamples"}


@pytest.mark.slow
@pytest.mark.parametrize("key", LIMITS)
def test_a_size_past_its_stated_limit_is_refused(pknn, key):
    presets = next(entry.presets for entry in Settings.declared() if entry.key == key)
    chosen = [f"{key.partition('.')[0]}={name}" for name in presets[:1]]
    pknn(*chosen, f"{key}={LIMITS[key] + 1}", "dry_run=true").refused(
        f"{key}={LIMITS[key] + 1}", f"equal to {LIMITS[key]}."
    )


@pytest.mark.parametrize(
    ("name", "sizes", "cure"),
    [
        ("recommended", {"search__beam": 2000}, "select.pool"),
        ("nucleus_knn_mmr", {"select__pool": 1000}, "select.pool"),
        ("dbs_knn_randomize", {"knn__k": 4000, "perturbation__h": 100}, "perturbation.h"),
        ("knn", {"knn__k": 4096, "search__beam": 2048}, "knn.k"),
    ],
)
def test_so_are_sizes_whose_product_is_too_large(name, sizes, cure):
    with pytest.raises(pipeline.InputError, match=f"the limit is .*{cure}"):
        method(name, **sizes)


def test_too_many_pairs_of_candidates_for_dp_are_refused_before_decoding(pknn):
    pknn("search.beam=2000").refused("250,000,000", "search.beam")
    files = (
        f"score.nbest={write_lines(Path('lists'), ['x'] * 20_000)}",
        f"score.references={write_lines(Path('gold'), 'x')}",
    )
    pknn("stage=score", "metrics=surface", *files).refused("250,000,000")
    assert not Path("cache/nbest").exists()


def test_what_researchers_use_is_within_the_limits_and_large_sizes_get_small_batches(system):
    assert system.batch_size(method("dbs_knn_randomize", knn__k=1024, perturbation__h=16, search__beam=200)) == 1
    assert method("nucleus_knn", knn__k=1024, search__beam=1024) and method("recommended", search__beam=1024)


@pytest.mark.parametrize(
    "grid",
    [
        "seed=range(0,200) knn.k=range(1,200)",
        "seed=range(0,1000000000000)",
        "knn.weight=range(0,1,1e-12)",
        "knn.k=range(8,1)",
        "+sweep=knn hydra/sweeper=optuna hydra.sweeper.n_trials=1000000",
    ],
)
def test_a_sweep_of_too_many_jobs_is_refused_before_any_is_composed(pknn, monkeypatch, grid):
    monkeypatch.delattr(JobRunner, "jobs")
    pknn("-m", *grid.split()).refused("10,000")


@pytest.mark.parametrize("depth", [900, 100_000])
@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_deep_json_gets_a_message_from_every_reader(pknn, name, depth):
    write_lines(Path("gold"), ["x"])
    for opening, closing in ("[]", ('{"a":', "}")):
        write_lines(Path(name), [f'{{"source": "a", "candidates": {opening * depth}1{closing * depth}}}'])
        pknn("stage=score", "metrics=surface", f"score.nbest={name}", "score.references=gold").refused(name)
        pknn("stage=judge", "judge=comet_qe", f"labels={name}").refused(name)
        with (
            pytest.raises(pipeline.InputError, match=name) if depth > 1000 else contextlib.suppress(pipeline.InputError)
        ):
            list(pipeline.read_pairs(name, source_lang="de", target_lang="en"))


def test_so_does_a_deep_record_or_file_of_tuned_values(pknn):
    deep = write_lines(Path("out/run.json"), ["[" * 5000 + "]" * 5000])
    pknn("stage=report", "output_dir=out").refused(deep)
    pknn(f"tuned={deep}").refused(deep)


@pytest.mark.parametrize("place", ["XFD1", "A100000", "XFD100000"])
def test_a_stray_formatted_cell_in_a_rating_sheet_costs_nothing(place):
    book = openpyxl.Workbook()
    for row in [("id", "label"), *((f"c{number:012}", "good") for number in range(200))]:
        book.active.append(row)
    book.active[place].font = openpyxl.styles.Font(bold=True)
    book.save("sheet.xlsx")
    with contextlib.ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        assert len(read_sheet(Path("sheet.xlsx"), Encoding())) == 200 and tracemalloc.get_traced_memory()[1] < 10e6


def test_a_server_that_cannot_keep_its_memory_says_so(pknn, small):
    Path("memories").write_text("Permissions would not stop a test that runs as root.")
    pknn("serve", *small, "serve.port=0").refused("memories", "pknn serve FOLDER")
