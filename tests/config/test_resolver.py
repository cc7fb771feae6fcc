"""Presets resolve one way, on the command line, in `--cfg job` and in the API."""

import sys
from pathlib import Path

import pytest
import yaml

from pipeline import Sampling, Selector
from pipeline.api.options import given_values, settings_for
from pipeline.config.resolver import GROUPS
from pipeline.config.schema import parse_settings
from pipeline.decoding.weighting import DistanceWeighting
from pipeline.settings.base import flatten
from tests.support import resolved, write_lines

CHOICES = [(group, name) for group, kind in GROUPS.items() for name in kind.shipped()]
CHOICES += [("select", None), ("check", "quantities"), ("reranker", "mbr_chrf")]


class Wide(Sampling):
    p: float = 0.123


class First(Selector):
    diversity: float = 0.25


def through_the_api(name, options):
    return settings_for("demo", ("de", "en"), name, given_values(options, name))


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
        typed = "select.enabled=false"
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
        ("+experiment=ende_plone method=knn", 16),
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


class Decoded(DistanceWeighting):
    exact_first: bool = False


def test_a_users_weighting_may_still_turn_exact_matches_off():
    assert not through_the_api("recommended", {"weighting._target_": Decoded}).method.puts_exact_first
