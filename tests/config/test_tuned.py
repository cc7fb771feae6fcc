"""Which of a tuned.yaml's values a run gets."""

from pathlib import Path

import pytest
import yaml

from pipeline import InputError
from pipeline.config.resolver import config_for
from pipeline.config.tuned import Tuned, TunedMethod, TunedSystem
from pipeline.decoding.perturbations import Randomize
from pipeline.settings.base import flatten
from tests.support import ROOT, resolved

RANDOMIZE = {"search": "dbs", "perturbation": "randomize"}
KNN = TunedMethod(method="knn", components={}, shared=True, values={"knn.k": 7}, corpus="a", sentences=5, tuner="race")
MINE = f"{__name__}.Mine"


class Mine(Randomize):
    pass


def winner(method, components, **values):
    return TunedMethod(
        method=method, components=components, values={k.replace("__", "."): v for k, v in values.items()}
    )


def written(*systems):
    Path("tuned.yaml").write_text(Tuned(systems=systems).as_yaml())


def values(method, **given):
    return flatten(config_for(method, {"tuned": "tuned.yaml"} | {k.replace("__", "."): v for k, v in given.items()}))


@pytest.mark.parametrize("tuned_as", ["dbs_knn_randomize", "dbs_knn"])
def test_a_winner_goes_by_its_components(tuned_as):
    written(TunedSystem(winners=[KNN, winner(tuned_as, RANDOMIZE, perturbation__h=3.3, search__strength=4)]))
    assert values("dbs_knn", perturbation="randomize")["perturbation.h"] == 3.3
    assert values("dbs_knn_randomize", guard="likelihood")["perturbation.h"] == 3.3
    assert values("dbs_knn_randomize", perturbation__h=1.2)["perturbation.h"] == 1.2
    for other in ("dbs_knn", "dbs", "dbs_knn_static", "dbs_knn_randomize_uniquify"):
        assert (values(other)["search.strength"], values(other)["knn.k"]) == (0.5, 7)
    assert (
        values("nucleus_knn_randomize")["perturbation.h"]
        == values("dbs_knn", perturbation="random_pairs")["perturbation.h"]
        == 2
    )


def test_a_winner_with_a_guard_is_only_for_runs_with_that_guard():
    guarded = winner("dbs_knn_randomize", RANDOMIZE | {"guard": "likelihood"}, perturbation__h=9)
    written(TunedSystem(winners=[guarded, winner("dbs_knn_randomize", RANDOMIZE, perturbation__h=3)]))
    assert [values("dbs_knn_randomize", guard=guard)["perturbation.h"] for guard in ("none", "likelihood")] == [3, 9]


def test_a_users_method_keeps_its_winner_to_itself():
    written(TunedSystem(winners=[winner("mine", RANDOMIZE, perturbation__h=9)]))
    assert values("dbs_knn_randomize")["perturbation.h"] == 2


def test_a_run_takes_its_own_system_and_is_told_where_that_was_tuned():
    labels = [{"domain.name": name, "model.path": "m"} for name in "ab"]
    written(
        TunedSystem(labels=labels[0], winners=[KNN]),
        TunedSystem(labels=labels[1], winners=[winner("knn", {}, knn__k=9)]),
    )
    ours = values("knn", domain__name="a")
    assert (ours["knn.k"], values("knn", domain__name="b")["knn.k"]) == (7, 9)
    assert [(w["keys"], w["corpus"], w["sentences"], w["tuner"]) for w in ours["task.winners"]] == [
        (["knn.k"], "a", 5, "race")
    ]
    with pytest.raises(InputError, match="m on a and m on b, and this run is neither"):
        values("knn", domain__name="c")


def test_an_early_releases_file_goes_by_names_and_by_components():
    methods = {
        "dbs_knn_randomize": {"perturbation.h": 3.3},
        "dbs_knn": {"perturbation.name": MINE, "perturbation.h": 7},
    }
    Path("tuned.yaml").write_text(yaml.safe_dump({"format": 1, "shared": {"knn.k": 7}, "methods": methods}))
    assert (
        values("dbs_knn_randomize")["perturbation.h"]
        == values("dbs_knn", perturbation="randomize")["perturbation.h"]
        == 3.3
    )
    assert (values("dbs_knn")["perturbation.name"], values("dbs_knn")["knn.k"]) == ("none", 7)
    assert values("dbs_knn", perturbation=MINE)["perturbation.h"] == 7


@pytest.mark.parametrize("change", ["domain.train=mine.tmx", f"model.path={ROOT}/other", "model=t5_base"])
def test_the_demos_values_are_only_for_its_model_and_corpus(change):
    languages = ["domain.source_lang=en", "domain.target_lang=de"] * change.endswith("base")
    assert (resolved()[0].method.knn.k, resolved(change, *languages)[0].method.knn.k) == (16, 64)
