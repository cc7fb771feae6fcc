"""The fields of `model.prompt`."""

import re

SOURCE_FIELD, EXAMPLES_FIELD = "{source}", "{examples}"
NO_PROMPT = "this model reads no prompt, so it takes no examples. Choose a language model, or set examples=0."
_OTHER_FIELD = r"(?!\{source\}|\{examples\})(\{\w+\})"


def checked_prompt(prompt: str) -> str:
    """The prompt with `\\n` as a line break, since a shell passes on the backslash. Raises ValueError."""
    if unknown := re.search(rf"(?<!\\){_OTHER_FIELD}", prompt):
        raise ValueError(
            f"model.prompt has the unknown field {unknown[0]}. Its fields are {SOURCE_FIELD} and {EXAMPLES_FIELD}. "
            f"To keep it as text, write \\{unknown[0]}."
        )
    if prompt.count(SOURCE_FIELD) != 1:
        raise ValueError(f"model.prompt must hold {SOURCE_FIELD} once, as in 'English: {SOURCE_FIELD}\\nGerman:'.")
    if prompt.count(EXAMPLES_FIELD) > 1 or EXAMPLES_FIELD in prompt.partition(SOURCE_FIELD)[2]:
        raise ValueError(f"model.prompt may hold {EXAMPLES_FIELD} once, and only before {SOURCE_FIELD}.")
    return prompt.replace("\\n", "\n")


def unescaped(prompt: str) -> str:
    """As the model reads it: without the backslashes that mark braces as text."""
    return re.sub(rf"\\{_OTHER_FIELD}", r"\1", prompt)


def escaped(prompt: str) -> str:
    """A prompt of an earlier release, in which an unknown field was text, as it is written now."""
    return re.sub(rf"(?<!\\){_OTHER_FIELD}", r"\\\1", prompt)
