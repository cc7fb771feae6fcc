import pytest

from pipeline.models.model import GAP
from pipeline.translation.gaps import fill_gaps


class Ascii:
    unknown = 0

    def encode(self, text):
        return [ord(character) * (character.isascii() and character not in "{}") for character in text]


@pytest.mark.parametrize(
    ("text", "source", "stored", "expected"),
    [
        ("_ffnen Sie die _nderung", "", [], "Öffnen Sie die Änderung"),
        ("Hallo _name_!", "Hello {name}!", [], "Hallo {name}!"),
        ("Nach _ 5 gilt", "Under § 5", [], "Nach § 5 gilt"),
        ("In _land", "", ["Ein Äpfel", "Auf Åland"], "In Åland"),
        ("Artikel _ gilt", "Article", ["Siehe § 5"], "Artikel § gilt"),
        ("Obamas _s Tisch", "", [], "Obamas s Tisch"),
        ("von _nderungen", "", ["von {Name}"], "von Änderungen"),
        ("Ein _ Wort _", "A word", [], "Ein Wort"),
    ],
)
def test_a_gap_takes_what_the_source_the_memory_or_the_language_has_there(text, source, stored, expected):
    assert fill_gaps(text.replace("_", GAP), source, stored, Ascii(), "de")[0] == expected


@pytest.mark.parametrize(
    ("text", "stored", "expected"),
    [
        ("des _ufs pour No_l", [], ("des œufs pour Noël", True)),
        ("_uvres de ma s_ur. _a va", [], ("Œuvres de ma sœur. Ça va", True)),
        ("les _uvres", ["Œuvres"], ("les œuvres", True)),
        ("un na_f _uf", [], ("un naf œuf", False)),
    ],
)
def test_only_a_sentence_starts_with_a_capital_and_an_unfilled_gap_is_told(text, stored, expected):
    assert fill_gaps(text.replace("_", GAP), "", stored, Ascii(), "fr") == expected
