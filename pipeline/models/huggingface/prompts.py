"""The prompt that tells a T5 or a language model to translate."""

import functools
from typing import Any

from pipeline.errors import InputError, first_line
from pipeline.languages import Languages, english_name, language_code
from pipeline.settings.inputs import EXAMPLES_FIELD, SOURCE_FIELD, ModelSettings

_PLAIN = "{0}: {{source}}\n{1}:"
_CHAT = "Translate this text from {0} into {1}. Answer with the translation only.\n\n{{source}}"
_T5 = "translate {0} to {1}: {{source}}"
_DATE = "26 Jul 2024"  # some chat templates write today's date, which would change every key overnight
_WITHOUT_TEMPLATE = "Set model.chat_template=false, and give model.prompt in full."


class Prompt:
    """A template with room for examples, each of which is written as the template's rest, and then its translation.

    With `chat`, a tokeniser, these are a user's and an assistant's turns in its chat template.
    """

    def __init__(self, template: str, chat: Any = None, name: str | None = None) -> None:
        self.head, _, self.request = template.rpartition(EXAMPLES_FIELD)
        self.chat, self.name = chat, name
        self.pieces = functools.cache(self._pieces)

    def _pieces(self, examples: int) -> list[str]:
        """The text before, between and after the slots: each example's source and translation, and then the source."""
        if self.chat is None:
            example = self.request.rstrip(" ")
            gap = "\n" if example.endswith(SOURCE_FIELD) else "" if example.endswith("\n") else " "
            return (self.head + f"{example}{gap}{SOURCE_FIELD}\n" * examples + self.request).split(SOURCE_FIELD)
        *pieces, last = self._conversation(examples).split(SOURCE_FIELD)
        if len(pieces) != 2 * examples + 1:
            raise InputError(f"the chat template of {self.name} drops or repeats a turn. {_WITHOUT_TEMPLATE}")
        if last.rfind("<think>") > last.rfind("</think>"):  # or the model's thoughts would pass for the translation
            last = f"{last.rstrip()}\n\n</think>\n\n"
        return [*pieces, last]

    def _conversation(self, examples: int) -> str:
        contents = [*[self.request, SOURCE_FIELD] * examples, self.request]
        contents[0] = self.head + contents[0]
        turns = [{"role": "assistant" if n % 2 else "user", "content": text} for n, text in enumerate(contents)]
        fixed = {"enable_thinking": False, "date_string": _DATE}
        try:
            return self.chat.apply_chat_template(turns, tokenize=False, add_generation_prompt=True, **fixed)
        except Exception as error:  # a template may raise its own, or any of Jinja's
            reason = first_line(error)
            raise InputError(f"the chat template of {self.name} fails: {reason}. {_WITHOUT_TEMPLATE}") from error


def t5_prompt(config: Any, settings: ModelSettings, languages: Languages) -> str:
    """The task's own prefix if the configuration lists it. A model that lists only other pairs is refused."""
    tasks = getattr(config, "task_specific_params", None) or {}
    pairs = {name.removeprefix("translation_"): task for name, task in tasks.items() if name.startswith("translation_")}
    if prefix := pairs.get("_to_".join(map(language_code, languages)), {}).get("prefix"):
        return prefix + SOURCE_FIELD
    usual = _T5.format(*map(english_name, languages))
    if pairs and settings.pair is None:
        known = ", ".join(name.replace("_to_", "-") for name in pairs)
        raise InputError(
            f"{settings.path} translates {known}, but the domain is {'-'.join(languages)}. "
            f"If it has learnt this pair too, set model.prompt='{usual}'."
        )
    return usual


def language_model_prompt(tokenizer: Any, settings: ModelSettings, languages: Languages) -> Prompt:
    """`model.prompt` or a default. For a chat model that is the user's turn, and the chat template goes around it."""
    is_chat = tokenizer.chat_template and settings.chat_template
    usual = (_CHAT if is_chat else _PLAIN).format(*map(english_name, languages))
    return Prompt(settings.prompt_text or usual, tokenizer if is_chat else None, settings.path)
