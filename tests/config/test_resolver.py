"""Presets resolve one way, on the command line, in `--cfg job` and in the API."""

import math
import sys
from pathlib import Path

import pytest
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from pipeline import InputError, Sampling, Search, Selector
from pipeline.api.options import given_values, settings_for
from pipeline.cli.config import forget_fairseqs_schema, resolving
from pipeline.config.resolver import config_for
from pipeline.config.schema import GROUPS, parse_settings
from pipeline.files.paths import CONF
from pipeline.runs.records import find_records
from pipeline.settings.base import flatten
from tests.support import ROOT, resolved, table, write_lines

CHOICES = [(group, name) for group, kind in GROUPS.items() for name in kind.shipped()]
CHOICES += [("select", None), ("check", "quantities"), ("reranker", "mbr_chrf")]
TUNED = "package:demo/tuned.yaml"


class Wide(Sampling):
    p: float = 0.123


class First(Selector):
    diversity: float = 0.25


def through_the_api(name, options):
    return settings_for("demo", ("de", "en"), name, given_values(options))


NEEDED = {
    ("judge", "translation_model"): {"judge.path": "demo"},
    ("judge", "combined"): {"judge.members.comet_qe.weight": 2},
    ("perturbation", "random_examples"): {"model.format": "hf", "examples": 2},
}


@pytest.mark.parametrize(("group", "option"), CHOICES)
def test_the_api_chooses_a_preset_as_the_command_line_does(group, option):
    name = "recommended" if CHOICES.index((group, option)) % 2 or option is None else "knn"
    typed = f"{'+' * (group not in GROUPS)}{group}={option or 'null'}"
    if option is None:  # Hydra takes no null for a group
        typed = "select.name=null"
    needs = NEEDED.get((group, option), {})
    ours = through_the_api(name, {group: option} | needs)
    further = (f"++{key}={value}" for key, value in needs.items())
    theirs = resolved(f"method={name}", typed, *further, "tuned=null", "stage=translate", "input=a")[0]
    assert (list(ours.method.described()), ours.index) == (list(theirs.method.described()), theirs.index)
    assert ours.reranker == theirs.reranker


def test_a_selector_is_switched_on_by_its_name_or_class():
    assert all(through_the_api("knn", {"select": option}).method.select.enabled for option in ("mmr", First))


@pytest.mark.parametrize("name", ["knn", "recommended"])
def test_a_users_class_keeps_its_defaults_until_the_user_sets_them(name):
    classes = {"search._target_": f"{__name__}.Wide", "select._target_": f"{__name__}.First"}
    for given, expected in (({}, (0.123, 0.25)), ({"search.p": 0.7, "select.diversity": 2.5}, (0.7, 2.5))):
        typed = (f"{key}={value}" for key, value in (classes | given).items())
        for settings in (resolved(f"method={name}", "select=mmr", *typed)[0], through_the_api(name, classes | given)):
            assert (settings.method.search.p, settings.method.select.diversity) == expected
            assert settings.method.select.pool == (1 if name == "recommended" else 3)  # which it only inherits


@pytest.fixture
def shown(pknn, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda *arguments: flatten(yaml.safe_load(pknn(*arguments, "--cfg", "job").ok().out))


@pytest.mark.parametrize(("stated", "expected"), [([], 0.25), (["diversity: 1.5"], 1.5), (["diversity: 9"], 9)])
def test_a_users_file_beats_the_class_and_our_recipe(shown, stated, expected):
    write_lines(Path("mine/select/first.yaml"), [f"_target_: {__name__}.First", "enabled: true", *stated])
    assert shown("-cd", "mine", "method=recommended", "select=first")["select.diversity"] == expected


def test_a_users_metric_keeps_its_default_too():
    write_lines(Path("scorer.py"), ["import pipeline", "class Mine(pipeline.Metric):", "    pll_model: str = 'mine'"])
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(".")
        tree = {"model": {"path": "x"}, "stage": "doctor", "metric": {"mine": {"_target_": "scorer.Mine"}}}
        assert parse_settings(tree).metric["mine"].pll_model == "mine"


@pytest.mark.parametrize(
    ("command", "k"),
    [
        ("+experiment=ende_plone method=recommended", 8),
        ("+experiment=deen_it method=recommended", 8),
        ("+experiment=ende_plone method=knn tuned=null", 16),
        ("+experiment=ende_plone method=knn", 128),
        ("+experiment=ende_koran method=knn", 32),
        ("+experiment=ende_plone method=recommended knn.k=5", 5),
        ("+experiment=deen_it method=recommended +sweep=guard", 16),
        ("-cd mine +experiment=mine", 3),
    ],
)
def test_a_shipped_experiment_leaves_a_recipe_its_k(shown, command, k):
    mine = ["# @package _global_", "defaults: [deen_it, {override /method: recommended}, _self_]", "knn: {k: 3}"]
    write_lines(Path("mine/experiment/mine.yaml"), mine)
    assert shown(*command.split())["knn.k"] == k


def test_cfg_job_shows_tuned_values(pknn, shown):
    Path("t.yaml").write_text("format: 1\nshared: {knn.weight: 0.9}\nmethods: {knn: {search.name: topk, seed: 4}}")
    config = shown("tuned=t.yaml", "method=knn", "seed=2")
    assert (config["knn.weight"], config["search.name"], config["seed"]) == (0.9, "topk", 2)
    assert shown()["perturbation.h"] == resolved()[0].method.perturbation.h == 1.3
    assert "weight: 0.9" in pknn("--cfg=job", "-p", "knn", "--resolve", "tuned=t.yaml").ok().out
    assert [path.name for path in Path().iterdir()] == ["t.yaml"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("input=a.MD", "markdown"),
        ("input=a.htm format=text", "text"),
        ("input=a.txt", "auto"),
        ("input=a.md split_sentences=false keep_literals=false", None),
    ],
)
def test_an_inputs_suffix_names_its_format_unless_texts_go_to_the_model_as_they_are(given, expected):
    assert resolved("stage=translate", *given.split())[0].method.text_format == expected


@pytest.mark.parametrize(("group", "option"), [choice for choice in CHOICES if choice[0] in GROUPS and choice[1]])
def test_a_name_means_the_same_as_its_preset(group, option):
    needs = NEEDED.get((group, option), {})
    further = [f"++{key}={value}" for key, value in needs.items()]
    by_group, by_name = (resolved(f"{key}={option}", *further)[1][group] for key in (group, f"{group}.name"))
    assert by_group == by_name and by_name["name"] == option
    tuned = {"tuned": TUNED, "model.path": "package:demo/small-de-en"}  # the file has other models' values too
    assert by_name == config_for("dbs_knn_randomize", {f"{group}.name": option} | tuned | needs)[group]


def test_diverse_mbr_has_one_diversity():
    chosen = (resolved("select.name=diverse_mbr")[0], through_the_api("knn", {"select.name": "diverse_mbr"}))
    assert [(s.method.select.enabled, s.method.select.diversity) for s in chosen] == [(True, 0.5)] * 2


class Wider(Sampling):
    name = "wider"
    p: float = 0.95


def test_a_further_shipped_sampler_leaves_the_others_defaults_alone(monkeypatch):
    shipped = Search.shipped() | {"wider": Wider}
    monkeypatch.setattr(Search, "shipped", classmethod(lambda cls: shipped))
    assert resolved("search=nucleus")[0].method.search.p == through_the_api("nucleus", {}).method.search.p == 0.7
    assert resolved("search.name=wider")[0].method.search.p == 0.95


def test_a_config_holds_only_the_keys_of_its_components(shown):
    config = shown("method=nucleus_knn_randomize", "search.strength=2", "perturbation.h_m=1")
    assert {"search.p", "perturbation.h"} <= config.keys()
    assert config.keys().isdisjoint({"search.strength", "perturbation.h_m", "retrieval.pairs", "judge.path"})


@pytest.mark.parametrize("key", ["search.strenght", "perturbation.rate", "index.probe"])
def test_a_key_that_no_component_has_is_refused(pknn, key):
    pknn(f"{key}=2").refused(f"there is no setting {key}")
    with pytest.raises(InputError, match=f"there is no setting {key}"):
        through_the_api("dbs_knn_randomize", {key: 2})


def test_a_group_takes_only_a_presets_name(pknn):
    pknn("select=null").refused("Name a preset")


def test_another_hydra_in_the_process_gets_its_own_config():
    write_lines(Path("theirs/theirs.yaml"), ["size: 3"])
    forget_fairseqs_schema()
    with resolving():
        with initialize_config_dir(str(CONF), version_base="1.3"):
            assert compose("config").perturbation.h == 1.3
        with initialize_config_dir(str(Path("theirs").absolute()), version_base="1.3"):
            assert compose("theirs") == {"size": 3}


class Unbounded(Sampling):
    limit: float = math.inf


def test_a_users_default_is_taken_as_it_is():
    assert resolved(f"search._target_={__name__}.Unbounded")[0].method.search.limit == math.inf


def test_an_interpolation_sees_tuned_values_and_a_tuned_text_is_not_interpolated():
    Path("t.yaml").write_text("format: 1\nshared: {perturbation.h: 3, domain.name: '${count}'}")
    settings = resolved("tuned=t.yaml", "output_dir=h${perturbation.h}")[0]
    assert (str(settings.output_dir), settings.domain.name) == ("h3", "${count}")


def test_showing_the_config_reads_each_file_once(pknn, monkeypatch):
    read, load = [], OmegaConf.load
    monkeypatch.setattr(
        OmegaConf, "load", lambda file: read.append(Path(getattr(file, "name", file)).name) or load(file)
    )
    pknn("+experiment=deen_it", "method=recommended", "--cfg", "job").ok()
    assert read.count("recommended.yaml") == 1


@pytest.mark.slow
def test_two_perturbations_with_different_keys_are_swept_side_by_side(pknn, quick, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    chosen = ("-m", "-cd", ROOT / "examples", *quick, "method=dbs_knn", "metrics.companions=false")
    swept = ("perturbation=dropout,randomize", "perturbation.rate=0.2,0.6", "perturbation.h=1.5")
    assert "no effect" not in pknn(*chosen, *swept, "output_dir=product").ok().err
    assert len(table("product/report/main.csv")) == 3
    grids = (
        "sweep.grids=['perturbation=dropout perturbation.rate=0.2,0.6','perturbation=randomize perturbation.h=1.5,3']"
    )
    pknn(*chosen, grids, "output_dir=union").ok()
    runs = [record.parameters for record in find_records([Path("union")])]
    settings = [(run.get("perturbation.rate"), run.get("perturbation.h")) for run in runs]
    assert settings == [(0.2, None), (0.6, None), (None, 1.5), (None, 3)]


def test_a_users_file_may_choose_our_class_by_its_presets_name(shown, pknn):
    write_lines(Path("mine/select/gentle.yaml"), ["name: careful", "diversity: 0.2"])
    config = shown("-cd", "mine", "select=gentle")
    assert (config["select.diversity"], config["select.terms.near_copy"], config["select.enabled"]) == (0.2, 0.4, True)
    pknn("select._target_=pipeline.selection.careful.Careful").refused("select.name=NAME")


def test_hydras_other_forms_of_override_take_effect(shown):
    assert shown("method=nucleus", "search={p:0.3}")["search.p"] == 0.3
    assert shown("method=recommended", "~search.epsilon")["search.epsilon"] == 0.02
    config = shown("knn={k:3}")  # beside the demo's tuned weight
    assert (config["knn.k"], config["knn.weight"]) == (3, shown()["knn.weight"])


@pytest.mark.parametrize(
    ("key", "cure"),
    [
        ("serch.beam", "Did you mean search.beam?"),
        ("knn.temp", "Did you mean knn.temperature?"),
        ("filter.margin", "lists them all"),
        ("check.likely.margin", "Choose from likelihood"),
    ],
)
def test_a_mistyped_key_is_not_taken_for_another_sections(pknn, key, cure):
    pknn(f"{key}=2").refused(cure)
