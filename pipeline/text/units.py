"""The words and signs that go with numbers in a language: units, currencies, scales and numbers that are spelt out.

Nearly all come from the Unicode locale data, through Babel and unicode-rbnf. A language that it lacks gets English's
symbols only.
"""

import contextlib
import functools
import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from babel import Locale, UnknownLocaleError
from babel.numbers import format_compact_decimal, get_currency_name, get_decimal_symbol
from babel.units import format_unit
from unicode_rbnf import FormatPurpose, RbnfEngine

from pipeline.languages import is_unspaced

_MEASURES = {
    "length": "kilometer meter centimeter millimeter micrometer nanometer mile yard foot inch",
    "area": "square-kilometer square-meter square-centimeter square-mile square-foot hectare acre",
    "volume": "cubic-meter cubic-centimeter liter deciliter centiliter milliliter gallon pint",
    "mass": "tonne ton kilogram gram milligram microgram pound ounce",
    "duration": "year month week day hour minute second millisecond",
    "digital": "terabyte gigabyte megabyte kilobyte byte gigabit megabit kilobit bit",
    "speed": "kilometer-per-hour meter-per-second mile-per-hour",
    "temperature": "celsius fahrenheit",
    "angle": "degree",
    "concentr": "percent permille",
    "power": "gigawatt megawatt kilowatt watt",
    "frequency": "gigahertz megahertz kilohertz hertz",
    "electric": "volt milliampere",
    "energy": "kilocalorie kilojoule kilowatt-hour",
}
# The locale data has only full names, such as "US dollars", and few of the forms that people type.
_CURRENCIES = {
    "USD": "$ US$ dollar dolar dólar доллар долар ドル 美元",
    "EUR": "€ euro евро євро ユーロ 欧元",
    "GBP": "£ pound pfund livre",
    "JPY": "¥ yen 円",
    "CNY": "¥ yuan 元",
    "CHF": "franc franken",
    "INR": "₹ rupee rupie",
    "RUB": "₽ rouble ruble rubel",
}
_FURTHER_SYMBOLS = {
    "microgram": "mcg ug",
    "pound": "lbs",
    "hour": "h hrs",
    "minute": "mins",
    "second": "s",
    "liter": "l",
    "square-meter": "m2 qm",
    "square-kilometer": "km2",
    "square-centimeter": "cm2",
    "cubic-meter": "m3",
    "cubic-centimeter": "cm3",
    "celsius": "°C ºC oC ℃",
    "fahrenheit": "°F ℉",
    "degree": "°",
}
_FURTHER_NAMES = {"en": {"meter": "metre", "kilometer": "kilometre", "liter": "litre", "percent": "per~cent"}}
_ALSO_MEANS = {"degree": {"celsius", "fahrenheit"}, "ton": {"tonne"}}
_ORDINARY_WORDS = {"in", "a", "pt", "ac"}  # "5 in 10" has no inches
_FURTHER_NUMBER_WORDS = {
    "en": {1: "a an once single", 2: "twice both double", 3: "thrice", 12: "dozen noon", 100: "hundred"},
    "de": {1: "einmal", 2: "beide doppelt", 12: "dutzend mittag", 100: "hundert"},
}
_HALF = {"en": "half", "de": "halb hälfte", "fr": "demi moitié", "ro": "jumătate"}
_ROMAN = "I II III IV V VI VII VIII IX X XI XII XIII XIV XV XVI XVII XVIII XIX XX XXI"
_SPELT_OUT = (*range(101), 1000)
_ENDING = r"(?:ig)?[^\W\d]{0,2}"  # "Metern", "prozentige"
_LEAST_STEM = 4  # letters with which a number can start a longer word, as in "dreitägig"


class Unit(NamedTuple):
    """A unit or a currency as it is written."""

    meanings: frozenset[str]
    """A "pound" is a mass or a currency."""
    is_symbol: bool
    """Whether it is a sign or an abbreviation, such as "€" or "mg", which no translation leaves out."""


class Lexicon:
    """One language's words for quantities. Case does not matter."""

    def __init__(self, language: str) -> None:
        self._locale = locale = _locale(language)
        self.decimal_sign = get_decimal_symbol(locale) if locale else None
        """None for an unknown language."""
        self._units, stems = _units(locale)
        self.unit = _any_of(self._units, stems)
        self.currency = _any_of(spelling for spelling, unit in self._units.items() if _is_currency_sign(unit))
        self._scales = _scales(locale or Locale("en"))
        self.scale = _any_of(self._scales)
        self._words = _number_words(locale)
        stems = [word for word in self._words if len(word) >= _LEAST_STEM]
        self.number_word = _any_of(self._words, stems, ending=r"\w*")

    def unit_of(self, found: re.Match[str]) -> Unit:
        """What a match of `unit` or `currency` means."""
        return self._units[_key(found[1] or found[2])]

    def name_of(self, unit: Unit, count: Decimal) -> str | None:
        """This language's name for so many of a unit, if it has one meaning, and is no currency."""
        ids = [
            f"{kind}-{name}" for kind, names in _MEASURES.items() for name in names.split() if {name} == unit.meanings
        ]
        if not (ids and self._locale):
            return None
        return re.sub(r"[-−]?\d(?:[\d.,'’\s]*\d)?", "", format_unit(count, ids[0], locale=self._locale)).strip()

    def scale_of(self, found: re.Match[str]) -> Decimal:
        """What a match of `scale`, such as "million", multiplies by."""
        return self._scales[_key(found[1])]

    def values_of(self, found: re.Match[str]) -> frozenset[Decimal]:
        """What a match of `number_word` can mean."""
        return frozenset(self._words[_key(found[1] or found[2])])


lexicon = functools.cache(Lexicon)


def _locale(language: str) -> Locale | None:
    try:
        return Locale.parse(language)
    except (UnknownLocaleError, ValueError):
        return None


def _key(spelling: str) -> str:
    # Not `casefold`, which would turn "Fuß" into "fuss". Both kinds of micro sign are in use.
    return " ".join(spelling.lower().replace("µ", "μ").replace("i̇", "i").split()).rstrip(".").replace("° ", "°")


def _any_of(spellings: Iterable[str], stems: Iterable[str] = (), ending: str = _ENDING) -> re.Pattern[str]:
    """A pattern for whole words, in group 1, or for stems with an ending, in group 2."""

    def choice(words: Iterable[str]) -> str:
        options = []
        for word in sorted(words, key=len, reverse=True):
            pattern = re.escape(word).replace(r"\ ", r"\s").replace("°", r"°\s?").replace("μ", "[μµ]")
            options.append(pattern)
        return "|".join(options) or "(?!)"

    spellings = list(spellings)
    is_spaced = not any(is_unspaced(word[0]) for word in spellings)
    letter = r"[^\W\d]" if is_spaced else "[a-z]"
    edge = rf"(?:(?<!{letter})|(?!{letter}))"
    return re.compile(rf"{edge}(?:({choice(spellings)})|({choice(stems)}){ending}){edge}", re.IGNORECASE)


def _without_number(formatted: str) -> str:
    return _key(re.sub(r"\d", "", formatted, count=1))


def _units(locale: Locale | None) -> tuple[dict[str, Unit], list[str]]:
    """Each spelling's unit, and the spellings that can take an ending, as "Meter" does in "Metern"."""
    symbols, names = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    further_names = _FURTHER_NAMES.get(locale.language if locale else "", {})
    for kind, measures in _MEASURES.items():
        for measure in measures.split():
            meanings = {measure, *_ALSO_MEANS.get(measure, ())}
            short = _FURTHER_SYMBOLS.get(measure, "").split()
            long = [name.replace("~", " ") for name in further_names.get(measure, "").split()]
            for count in (1, 2, 5):  # the plural forms of most languages
                short += [
                    format_unit(count, f"{kind}-{measure}", "short", locale=one) for one in ("en", locale or "en")
                ]
                long += [format_unit(count, f"{kind}-{measure}", "long", locale=locale)] if locale else []
            for spelling in short:  # a time is often reworded, as in "aged 5" or "daily"
                spelling = _without_number(spelling) if spelling[0].isdigit() else _key(spelling)
                (names if kind == "duration" else symbols)[spelling] |= meanings
            for spelling in long:
                names[_without_number(spelling)] |= meanings
    for code, spellings in _CURRENCIES.items():
        full_names = [get_currency_name(code, count, locale) for count in (1, 5)] if locale else []
        for spelling in map(_key, (code, *spellings.split(), *full_names)):
            is_sign = spelling == code.lower() or not spelling[-1].isalpha()
            (symbols if is_sign else names)[spelling].add(code)
    known = (symbols.keys() | names.keys()) - _ORDINARY_WORDS - {""}
    units = {
        spelling: Unit(frozenset(symbols.get(spelling, set()) | names.get(spelling, set())), spelling not in names)
        for spelling in known
    }
    return units, [spelling for spelling in known if spelling in names and len(spelling) >= 3]


def _is_currency_sign(unit: Unit) -> bool:
    return unit.is_symbol and not unit.meanings.isdisjoint(_CURRENCIES)


def _scales(locale: Locale) -> dict[str, Decimal]:
    scales = {"bn": Decimal(10**9), "mill": Decimal(10**6)}
    for power in range(3, 13):
        for count in (1, 2, 5):
            for length in ("long", "short"):
                formatted = format_compact_decimal(count * 10**power, format_type=length, locale=locale)
                word = re.fullmatch(rf"{count}\s*(\D+)", formatted)
                if word and (len(word[1]) > 1 or is_unspaced(word[1])):  # an "M" may be metres
                    scales[_key(word[1])] = Decimal(10**power)
    return scales


def _number_words(locale: Locale | None) -> dict[str, set[Decimal]]:
    """Numbers in words, as cardinals, ordinals and Roman numerals, and the months."""
    found = list(enumerate(_ROMAN.split(), 1))
    if locale:
        for width in ("wide", "abbreviated"):
            found += locale.months["format"][width].items()
        for number, words in _FURTHER_NUMBER_WORDS.get(locale.language, {}).items():
            found += [(number, word) for word in words.split()]
        for purpose in (FormatPurpose.CARDINAL, FormatPurpose.ORDINAL):
            with contextlib.suppress(ValueError):  # it has no such rules for this language
                engine = RbnfEngine.for_language(locale.language)
                for number in _SPELT_OUT:
                    found += [(number, word) for word in engine.format_number(number, purpose).text_by_ruleset.values()]
    values = defaultdict[str, set[Decimal]](set)
    for word in _HALF.get(locale.language if locale else "", "").split():
        values[word].add(Decimal("0.5"))
    for number, word in found:
        values[_key(word)].add(Decimal(number))
    return values
