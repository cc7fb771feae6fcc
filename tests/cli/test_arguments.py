"""Commands as people first type them."""

import json
import shutil
from pathlib import Path

import pytest
import sacrebleu
import yaml

from tests.support import ROOT, SMALL, metrics_in, texts_in, write_lines

CHINESE = ["今天下午我们在图书馆前面见面。", "这家商店每天上午八点开门。"]
JAPANESE = ["今日は調査の進め方について説明します。", "それはとても良い考えだと思います。"]


def record_in(folder):
    return json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_an_experiment_can_be_named(pknn, quick):
    pknn(*quick, "experiment=für paper").ok()
    (folder,) = Path("results/für paper").iterdir()
    assert record_in(folder)["experiment"] == "für paper"
    assert "Plan for mine," in pknn("experiment=mine", "+experiment=deen_it", "dry_run=true").ok().out
    assert "experiment: mine" in pknn("experiment=mine", "--cfg", "job", "--resolve").ok().out
    pknn("experiment=deen_it").refused("+experiment=deen_it")


@pytest.mark.slow
def test_a_ranges_values_are_round(pknn, quick):
    pknn("-m", *quick, "method=knn", "knn.weight=range(0.2,0.7,0.2)", "stage=generate", "output_dir=out").ok()
    assert sorted(path.name[3:] for path in Path("out").glob("0*")) == [f"knn.weight={w}" for w in (0.2, 0.4, 0.6)]


@pytest.mark.parametrize(
    ("language", "references"), [("zh", CHINESE), ("ja", JAPANESE), ("en", ["It is so. " * 3] * 2)]
)
@pytest.mark.slow
def test_scored_lists_have_a_domain_of_their_own_and_their_languages_tokeniser(pknn, language, references):
    texts = [reference[:5] + reference[7:] for reference in references]
    files = (
        f"score.nbest={write_lines(Path('lists'), texts)}",
        f"score.references={write_lines(Path('ref'), references)}",
    )
    assert "target_lang" not in pknn("stage=score", *files, *SMALL).ok().err
    (folder,) = Path("results/scored").iterdir()
    expected = sacrebleu.BLEU(trg_lang=language).corpus_score(texts, [references]).score
    assert metrics_in(folder)["bleu_at_1"] == pytest.approx(expected) and expected > 30
    warned = pknn("stage=score", *files, *SMALL, "domain.target_lang=de").ok().err
    assert (f"domain.target_lang={language}" in warned) == (language != "en")


def test_a_dry_run_says_that_a_hub_model_will_be_downloaded(pknn, small):
    said = pknn(*small, "model=hf", "model.path=someone/not-cached", "dry_run=true").ok().out
    assert "The run will download it" in said and "could not" not in said


@pytest.mark.parametrize(
    "command",
    [["repeat", "first"], ["--config-path", "first", "--config-name", "config"], ["--config-dir=first"]],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_a_run_is_repeated_from_its_folder(pknn, quick, command):
    write_lines(Path("tuned.yaml"), ["format: 1", "shared: {knn.weight: 0.3}"])
    given = ("method=nucleus_knn_static", "tuned=tuned.yaml", "seed=7", "domain.name=a${b}\\${c}", "output_dir=first")
    pknn(*quick, *given).ok()
    Path("tuned.yaml").unlink()
    before = record_in("first")
    assert "8 of 8 lists equal those of first" in pknn(*command).ok().err
    (folder,) = Path("results").glob("*/*")
    assert record_in(folder)["description"] == before["description"] and record_in("first") == before
    assert record_in(folder)["experiment"] == before["experiment"] and before["parameters"]["knn.weight"] == 0.3


@pytest.mark.slow
def test_a_sweeps_job_is_repeated_alone_with_users_classes_and_says_what_changed(pknn, small, corpus):
    for language in ("de", "en"):
        shutil.copy(corpus / f"train.{language}", f"mine.{language}")
    examples = ("--config-dir", ROOT / "examples")
    pknn("-m", *small, *examples, "domain.train=mine", "method=knn", "search=min_p", "seed=1,2", "output_dir=out").ok()
    pknn("repeat", "out").refused("one of its jobs' folders")
    pknn("repeat", "out/00-seed=1", "method=dbs").refused("method stands for many")
    said = pknn("repeat", "out/00-seed=1", *examples, "seed=2", "cache_dir=empty", "output_dir=again").ok()
    assert texts_in("again") == texts_in("out/01-seed=2") and "BLEU@1" in said.out and "changed" not in said.err
    assert record_in("again")["sweep"] is None

    for language in ("de", "en"):
        write_lines(path := Path(f"mine.{language}"), path.read_text(encoding="utf-8").splitlines()[:200])
    assert "domain.train._contents" in pknn("repeat", "again", *examples).ok().err


@pytest.mark.slow
def test_a_config_of_the_users_is_found_by_a_relative_path_and_never_passed_over_in_silence(pknn, quick):
    config = yaml.safe_load(pknn(*quick, "domain.name=mine", "--cfg", "job", "--resolve").ok().out)
    write_lines(Path("conf/config.yaml"), [yaml.safe_dump(config)])
    assert "Plan for mine" in pknn("--config-path", "conf", "dry_run=true").ok().out
    assert "conf/config.yaml is not used" in pknn("--config-dir", "conf", "dry_run=true").ok().err
