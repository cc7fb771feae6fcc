"""What only a real model shows: its prompt, and the characters that it cannot spell."""

import os
import re
import subprocess
import sys

import pytest

import pipeline
from tests.support import ROOT, hub_model, metrics_in, table

pytestmark = pytest.mark.slow
T5 = "google-t5/t5-small"
MEMORY = [("Open", "Öffnen"), ("The office is in Lodz.", "Das Büro ist in Łódź."), ("See section 5.", "Siehe § 5.")]


@pytest.fixture(scope="module")
def translator(tmp_path_factory):
    hub_model(T5)
    store = pipeline.build_datastore(
        T5, MEMORY, tmp_path_factory.mktemp("t5") / "store", source_lang="en", target_lang="de"
    )
    return pipeline.Translator(T5, store, options={"search.beam": 4, "search.max_len_b": 30})


def test_letters_that_it_cannot_spell_are_written_all_the_same(translator):
    lists = translator.translate(["Open the file.", "Your changes were saved.", "Add {name} to <b>it</b>."], "baseline")
    assert [nbest.texts[0] for nbest in lists[:2]] == ["Öffnen Sie die Datei.", "Ihre Änderungen wurden gespeichert."]
    assert "{name}" in lists[2].texts[0]
    assert not any(sign in text for nbest in lists for text in nbest.texts for sign in ("<unk>", "⁇", "\ufffd"))


def test_stored_words_and_literals_keep_such_characters(translator):
    lists = translator.translate([source for source, _ in MEMORY], "knn", {"knn.weight": 0.9, "search.beam": 1})
    assert [nbest.texts[0] for nbest in lists] == [target for _, target in MEMORY]
    (nbest,) = translator.translate(["Add ½ cup to {name}, as § 7 says."])
    assert all(text.count(literal) == 1 for text in nbest.texts for literal in ("½", "{name}", "§"))


def test_numbers_signs_and_tags_survive(translator):
    price, link = translator.translate(
        ["It costs $1,000.50 at 3 pm.", "Click <a>here</a> to open the <b>new file</b>."]
    )
    assert price.texts[0] == "Es kostet 1.000,50 $ um 15.00 Uhr."
    assert all(re.search(r"1[.\s]000,50", text) and re.search(r"\$|Dollar|USD", text) for text in price.texts)
    assert all(re.search(r"\b(15|3)([.:]00)? Uhr", text) for text in price.texts)
    assert "<a>hier</a>" in link.texts[0] and "<b>neue Datei</b>" in link.texts[0]


def test_a_loaded_model_holds_neither_its_file_nor_scikit_learn():
    hub_model(T5)
    program = f"""if True:
        import pathlib, sys, pipeline
        translator = pipeline.Translator("{T5}", source_lang="en", target_lang="de")
        weights = translator._workspace.model_files.folder / "model.safetensors"
        assert str(weights.resolve(strict=True)) not in pathlib.Path("/proc/self/maps").read_text()
        assert "sklearn" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_the_prompt_follows_the_languages_and_an_unknown_pair_is_refused():
    hub_model(T5)
    french = pipeline.Translator(T5, source_lang="en", target_lang="French", options={"search.beam": 1})
    assert french.translate(["The house is small."], "baseline")[0].texts == ["La maison est petite."]
    with pytest.raises(pipeline.InputError, match=r"translates en-de, en-fr, en-ro.*model\.prompt"):
        pipeline.Translator(T5, source_lang="de", target_lang="en")


def test_the_experiment_runs_with_a_real_masked_model(pknn):
    for name in (
        T5,
        "google-bert/bert-base-multilingual-cased",
        "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    ):
        hub_model(name)
    small = ("domain.max_test=2", "search.beam=2", "retrieval=subset", "retrieval.pairs=4", "mlflow.enabled=false")
    pknn("+experiment=ende_plone", *small, "output_dir=out").ok()
    assert metrics_in("out")["chrf_at_1"] > 25 and -6 < metrics_in("out")["pll_reference"] < 0


def test_an_untranslated_copy_is_no_alternative(translator):
    (nbest,) = translator.translate([source := "Metabolism and nutrition disorders"], options={"search.beam": 10})
    assert source not in nbest.texts[1:] and len(nbest.texts) > 1


def test_another_sentences_translation_is_no_alternative():
    stored = ("Turn the key to the left.", "Drehen Sie den Schlüssel nach links.")
    pipeline.build_datastore(hub_model(T5), [stored], "store", source_lang="en", target_lang="de")
    translator, trusting = pipeline.Translator(T5, "store"), {"guard.slack": 2}
    kept, filtered = (
        translator.translate(
            ["Turn the key to the right."],
            options=trusting | {"check.other_sentence.enabled": on},
        )[0].texts
        for on in (False, True)
    )
    assert stored[1] in kept and stored[1] not in filtered


@pytest.mark.long
def test_verifying_agrees_with_the_published_bleu(pknn):
    if not (data := os.environ.get("PKNN_REFERENCE_DATA")):
        pytest.skip("set PKNN_REFERENCE_DATA to a folder with WMT16's newsdev2016 as wmt16-en-ro/valid.en and .ro")
    hub_model(T5)
    test = f"domain.test={data}/wmt16-en-ro/valid"
    said = pknn("+experiment=enro_wmt16", "+sweep=verify", test, "mlflow.enabled=false", "output_dir=out").ok().out
    (row,) = table("out/report/verification.csv").values()
    assert (row["verdict"], row["published"]) == (
        "agrees",
        "26.15",
    ) and "only if it is a copy of sacrebleu:wmt16" in said
    assert float(row["bleu_at_1"]) == pytest.approx(26.15, abs=0.15)
