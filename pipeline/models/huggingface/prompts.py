"""The prompt that tells a T5 or a language model to translate."""

from typing import Any

import langcodes

from pipeline.errors import InputError
from pipeline.languages import Languages, language_code
from pipeline.settings.inputs import SOURCE_FIELD, ModelSettings

_PLAIN = "{0}: {{source}}\n{1}:"
_CHAT = "Translate this text from {0} into {1}. Answer with the translation only.\n\n{{source}}"
_T5 = "translate {0} to {1}: {{source}}"
_DATE = "26 Jul 2024"  # some chat templates write today's date, which would change every key overnight


def t5_prompt(config: Any, settings: ModelSettings, languages: Languages) -> str:
    """The task's own prefix if the configuration lists it. A model that lists only other pairs is refused."""
    tasks = getattr(config, "task_specific_params", None) or {}
    pairs = {name.removeprefix("translation_"): task for name, task in tasks.items() if name.startswith("translation_")}
    if prefix := pairs.get("_to_".join(map(language_code, languages)), {}).get("prefix"):
        return prefix + SOURCE_FIELD
    usual = _T5.format(*_names(languages))
    if pairs and settings.pair is None:
        known = ", ".join(name.replace("_to_", "-") for name in pairs)
        raise InputError(
            f"{settings.path} translates {known}, but the domain is {'-'.join(languages)}. "
            f"If it has learnt this pair too, set model.prompt='{usual}'."
        )
    return usual


def language_model_prompt(tokenizer: Any, settings: ModelSettings, languages: Languages) -> str:
    """`model.prompt` or a default. For a chat model that is the user's turn, and the chat template goes around it."""
    if not tokenizer.chat_template:
        return settings.prompt or _PLAIN.format(*_names(languages))
    turn = {"role": "user", "content": settings.prompt or _CHAT.format(*_names(languages))}
    fixed = {"enable_thinking": False, "date_string": _DATE}
    return tokenizer.apply_chat_template([turn], tokenize=False, add_generation_prompt=True, **fixed)


def _names(languages: Languages) -> list[str]:
    codes = map(language_code, languages)
    return [langcodes.get(code).display_name() if langcodes.tag_is_valid(code) else code for code in codes]
