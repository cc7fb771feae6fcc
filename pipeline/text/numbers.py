"""The numbers in a text, compared by their digits and sign, since languages differ in their separators."""

import re
import unicodedata

NUMBER = re.compile(
    r"""
    (?: (?<![^\s(\[=:]) [-−+] )?                     # a sign, but not the dash of "3-5" or "A-1"
    (?: \d{1,3} (?: [ \u00a0\u202f'’] \d{3} (?!\d) )+ | \d+ )  # "12 500" is one number
    (?: [.,:] \d+ )*                                # decimals, thousands and minutes
    """,
    re.VERBOSE,
)
_CODE_OR_CURRENCY = re.compile(r"[A-Za-z\d]{2,}+|[$¢£¥\u20a0-\u20bf]")
_IS_CODE = re.compile(r"\d*+[A-Za-z]++\d")  # "0x80" and "CYP3A4", but not "3rd" or "20mg"


def number_value(number: str) -> str:
    """The digits and any minus sign: "-1.000,5" gives "-10005"."""
    return "-" * (number[0] in "-−") + "".join(str(unicodedata.digit(each)) for each in number if each.isdecimal())


def lost_numbers(source: str, translation: str) -> set[str]:
    """The values of the source's numbers that the translation lacks."""
    source, translation = (unicodedata.normalize("NFKC", text) for text in (source, translation))
    written = {number_value(each) for pattern in (NUMBER, r"\d+") for each in re.findall(pattern, translation)}
    # "5 200" may be two numbers after all, which a translation can part.
    lost = (number for number in NUMBER.findall(source) if not written.issuperset(map(number_value, number.split())))
    return set(map(number_value, lost)) - written


def lost_spans(source: str, translation: str) -> list[tuple[int, int]]:
    """Where the source has a number, a code or a currency sign that the translation lacks."""
    numbers = lost_numbers(source, translation)
    spans = [each.span() for each in NUMBER.finditer(source) if number_value(each[0]) in numbers]
    for each in _CODE_OR_CURRENCY.finditer(source):
        if each[0] not in translation and (len(each[0]) == 1 or _IS_CODE.match(each[0])):
            spans.append(each.span())
    return spans
