import pytest

from pipeline import Check
from pipeline.config.schema import Settings
from pipeline.files.paths import CONF
from pipeline.settings.base import flatten
from tests.support import ROOT, method, resolved

OPTIONS = sorted(
    str(path.relative_to(CONF).with_suffix("")) for group in CONF.iterdir() for path in group.glob("*.yaml")
)
LANGUAGES = ["model.path=x", "model.pair=null", "domain.source_lang=de", "domain.target_lang=en"]

NEEDED = {
    "judge/combined": ["+judge.members.comet_qe.weight=1"],
    "method/few_shot": ["model.format=hf", "model.path=x"],
    "perturbation/random_examples": ["model=hf", "model.path=x", "examples=3"],
    "sweep/verify": ["domain.name=deen_it"],
    "judge/translation_model": ["judge.path=demo"],
    **dict.fromkeys(("metric/judge", "reranker/judge"), ("judge=comet_qe",)),
}


def settings_for(*overrides):
    return resolved(*overrides)[0]


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.slow
def test_every_preset_composes_and_takes_effect(option):
    group, name = option.split("/")
    override = f"{'+' * (group in ('experiment', 'sweep', 'speed', 'check', 'metric', 'reranker'))}{group}={name}"
    extra = LANGUAGES if group in ("model", "domain") else []
    settings = settings_for("metrics=surface", "metrics.chrf=false", override, *extra, *NEEDED.get(option, ()))
    selector = next(entry.value for entry in settings.method.select.described() if entry.key == "name")
    chosen = {key: getattr(settings.method, key).name for key in ("search", "perturbation", "judge")} | {
        "select": selector,
        "method": settings.method.name,
        "index": settings.index.name,
        "experiment": settings.experiment,
        "sweep": settings.sweep.name,
        "domain": settings.domain.name.replace("demo", "plone"),
        "metric": "".join(metric.name for metric in settings.metric.values()),
        "reranker": "".join(reranker.name for reranker in settings.reranker.values()),
        "check": "".join(settings.method.checks),
    }
    assert chosen.get(group, name) == name
    if group == "method":  # the Python API reads the same files without Hydra
        needed = NEEDED.get(option, ())
        given = dict(setting.replace(".", "__", 1).split("=") for setting in needed)
        assert settings_for(override, "tuned=null", *needed).method == method(name, **given)
        assert settings.method.knn.uniquify == name.endswith("uniquify")
        assert settings.method.knn.enabled == ("knn" in name or name == "recommended")


def test_a_component_is_chosen_by_group_name_or_target():
    nucleus = "pipeline.decoding.searches.sampling.NucleusSampling"
    for overrides in (["search=nucleus"], ["search=topk", "search.name=nucleus"], [f"search._target_={nucleus}"]):
        assert settings_for(*overrides).method.search.name == "nucleus"
    assert settings_for("+experiment=deen_it", "index.name=flat").index.name == "flat"
    assert str(settings_for("output_dir=${search.name}-${index.name}").output_dir) == "dbs-auto"


def test_hydra_shows_every_declared_setting_and_the_manual_explains_it(pknn):
    shown = {key for key in flatten(resolved("select=mmr")[1]) if not key.endswith("._target_")}
    chosen = {"dbs", "randomize", "auto", "mmr"}
    declared = {entry.key for entry in Settings.declared() if not entry.presets or chosen & set(entry.presets)}
    assert shown - {"select.terms.score"} == declared - {"select.terms"}
    assert all(
        f"  {key}:" in pknn(*flags).ok().out for flags in (["--help"], ["--cfg", "job"]) for key in ("h", "probes")
    )
    assert pknn("settings").ok().out in (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")


def test_the_command_overrides_tuned_values_and_those_override_presets(tmp_path):
    (tmp_path / "t.yaml").write_text(
        "format: 1\nshared: {knn.k: 16, knn.weight: 0.3}\n"
        "methods: {dbs_knn_randomize: {perturbation.h: 3, search.name: nucleus}}"
    )
    chosen = settings_for("+experiment=deen_koran", "tuned=t.yaml", "knn.k=8").method
    assert (chosen.knn.k, chosen.knn.weight, chosen.knn.temperature, chosen.perturbation.h) == (8, 0.3, 100, 3)
    assert (chosen.search.name, settings_for("tuned=t.yaml", "search=topk").method.search.name) == ("nucleus", "topk")
    assert settings_for("tuned=t.yaml", "method=nucleus_knn_randomize").method.perturbation.h == 2


def test_the_local_launcher_limits_its_jobs(pknn):
    assert "max_batch_size: 2" in pknn("hydra/launcher=local", "--cfg", "hydra").ok().out


def test_the_knn_grids_temperatures_suit_the_model():
    for model, temperatures in (("demo", "10,100,1000"), ("t5_small", "0.3xauto,auto,3xauto")):
        (grid,) = settings_for("+sweep=knn", f"model={model}").sweep.grids
        assert grid.split()[-1] == f"knn.temperature={temperatures}"


def test_every_setting_is_under_one_topic_and_means_a_whole_sentence(pknn):
    rows = [line.split(" | ") for line in pknn("settings").ok().out.splitlines() if line.startswith("| `")]
    declared = [entry.key for entry in Settings.declared() if not entry.key.startswith("task.")]
    declared += [f"check.{name}.{field}" for name, check in Check.shipped().items() for field in check.model_fields]
    assert sorted(row[0].split("`")[1] for row in rows) == sorted(declared)
    for *_, meaning in rows:
        first = meaning.split(". ")[0]
        assert meaning.endswith(". |") and len(first.split()) >= 4 and not first.startswith(("Or ", "See ", "The same"))


@pytest.mark.parametrize(
    ("overrides", "measured", "runs_baselines"),
    [
        ("+experiment=ende_plone +sweep=adaptive", [], False),
        ("+experiment=deen_it metrics=full +sweep=knn", [], False),
        ("split=valid sweep.rule=most_diverse", [], False),
        ("+sweep=knn metrics.pll=true +metric=ter", ["pll", "ter"], False),
        ("+sweep=knn report.columns=[dp,chrf_at_1,deq]", ["chrf"], True),
        ("+sweep=table", ["chrf", "madll", "pll"], True),
    ],
)
def test_tuning_measures_only_what_its_rule_needs_or_the_user_names(overrides, measured, runs_baselines):
    settings, _ = resolved(*overrides.split())
    assert sorted(settings.metric) == measured and settings.runs_baselines == runs_baselines
