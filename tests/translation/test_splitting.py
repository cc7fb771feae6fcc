import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline.nbest import Candidate, NBestList
from pipeline.text.sentences import split_sentences
from pipeline.translation.splitting import join_lists

FOUR = ["Der Ordner ist leer.", "Bitte fügen Sie eine Datei hinzu!", "Wollen Sie speichern?", "Vielen Dank."]


@pytest.mark.parametrize(
    ("language", "sentences"),
    [
        ("de", FOUR),
        ("de", ["Am 3. Mai kam Dr. Weber, z.B. Montag.", "„Gut.“", "${name} blieb."]),
        ("de", ['Siehe <a title="Eins. Zwei">hier</a>.', "Danke."]),
        ("en", ["Mr. J. Smith lives in the U.S. He is old... or not."]),
        ("ja", ["雨です。", "「行きますか？」", "はい。"]),
    ],
)
def test_lines_are_split_at_the_ends_of_sentences_only(language, sentences):
    assert split_sentences(("" if language == "ja" else " ").join(sentences), language) == sentences


@given(st.text(alphabet='aB .!?。<>"%s', max_size=40))
def test_splitting_loses_nothing_and_makes_no_empty_sentence(text):
    parts = split_sentences(text.strip(), "de")
    assert "".join(parts).replace(" ", "") == text.replace(" ", "")
    assert all(parts) or not text.strip()


def test_lists_are_joined_rank_by_rank_with_the_score_per_token():
    first = NBestList("", [Candidate("A.", -1.0, (5, 2)), Candidate("B.", -2.0, (6, 2))])
    second = NBestList("", [Candidate("C d.", -4.0, (7, 8, 9, 2))])
    assert join_lists("line", [first, second]) == NBestList(
        "line", [Candidate("A. C d.", -3.0, (5, 7, 8, 9, 2)), Candidate("B. C d.", -20 / 6, (6, 7, 8, 9, 2))]
    )


def test_a_line_is_translated_as_its_sentences_are_unless_told_not_to(datastore_folder):
    translator = pipeline.Translator("demo", datastore_folder, options={"search.beam": 3, "search.max_len_b": 30})
    joined, empty, *apart = translator.translate([" ".join(FOUR), "", *FOUR], "knn")
    assert joined.texts == [" ".join(texts) for texts in zip(*(nbest.texts for nbest in apart), strict=True)]
    assert empty.texts == [""] * 3
    (whole,) = translator.translate([" ".join(FOUR)], "knn", {"split_sentences": False})
    assert len(whole.texts[0]) < len(joined.texts[0])


def test_a_line_beyond_the_models_positions_is_translated_but_not_scored_whole(datastore_folder, caplog):
    translator = pipeline.Translator("demo", datastore_folder, options={"search.beam": 1, "search.min_len": 12})
    line = "Der Ordner ist leer und wurde nicht gelöscht. " * 130
    (nbest,) = translator.translate([line], "baseline")
    assert len(nbest.candidates[0].token_ids) > 1024
    with pytest.raises(pipeline.InputError, match="on a line of its own"):
        translator.explain(line, nbest.candidates[0])
    assert not caplog.messages
    translator.explain(line, "The folder is empty.")
    assert "by its first 1024 tokens only" in caplog.text
