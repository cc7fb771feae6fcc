"""Checking a model's stated languages against the domain's."""

import re
from collections.abc import Sequence
from pathlib import Path

import langcodes

from pipeline.errors import InputError
from pipeline.languages import Languages, language_code
from pipeline.settings.inputs import ModelSettings

SAME_LANGUAGE = 10  # langcodes' distance: Norwegian is 1 from Bokmål, and 84 from German


def check_languages(path: Path, stated: Sequence[object], languages: Languages, settings: ModelSettings) -> None:
    """Refuse a model that says it translates something else, unless `model.pair` vouches for it."""
    if settings.pair is not None:
        return
    wanted = list(map(language_code, languages))
    if [_codes(side) for side in stated] == [[code] for code in wanted[::-1]] and wanted[0] != wanted[1]:
        raise InputError(
            f"{path} translates {stated[0]}-{stated[1]}. Swap domain.source_lang and domain.target_lang, "
            f"or set model.pair={'-'.join(languages)} if it has been fine-tuned for that."
        )
    if not all(map(_may_cover, stated, languages)):
        pair = "-".join(languages)
        raise InputError(
            f"{path} translates {stated[0]}-{stated[1]}, but the domain is {pair}. Choose another model, "
            f"or set model.pair={pair} if this one has been fine-tuned for it."
        )


def _may_cover(stated: object, language: str) -> bool:
    """Models also state groups and placeholders (`ROMANCE`, `mul`, `src`), which rule nothing out."""
    wanted, known = language_code(language), _codes(stated)
    is_code = re.compile("[a-z]{2}").fullmatch
    return not is_code(wanted) or any(
        not is_code(code) or langcodes.tag_distance(code, wanted) <= SAME_LANGUAGE for code in known
    )


def _codes(stated: object) -> list[str]:
    """A model may list several, as in `nl+de` or `en_el_es_fi`. In `de_DE` and `zho_Hant` the rest is no language."""
    parts = re.split(r"[+,]|_(?=[a-z]{2,3}(?:[_+,]|$))", str(stated))
    return list(dict.fromkeys(map(language_code, parts)))
