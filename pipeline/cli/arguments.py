"""Letting users type paths as they are. Hydra's grammar refuses most non-ASCII text unless it is quoted."""

import re

from hydra.core.override_parser.types import Quote, QuotedString

from pipeline.settings.method import METHOD_KEYS
from pipeline.settings.run import Settings

_TEXT_KEYS = re.compile(
    r"\+*((output|cache|data)_dir|input|tuned|mirror|report\.(runs|against)|mlflow\.tracking_uri|score\.\w+"
    r"|domain\.(name|train|valid|test)|model\.(path|checkpoint|\w+_subwords|\w+_token)|metrics\.\w+_(model|baseline))"
)
_MULTIRUN = ("-m", "--multirun")
# `${data_dir}` and `${oc.env:HOME}` interpolate; any other `${...}` is text.
_LITERAL_DOLLAR = re.compile(rf"(?<!\\)\$\{{(?!({'|'.join([*Settings.model_fields, *METHOD_KEYS])})[.}}]|[\w.]+:)")


def quote(text: str) -> str:
    return QuotedString(_LITERAL_DOLLAR.sub(r"\\${", text), Quote.single).with_quotes()


def for_hydra(arguments: list[str]) -> list[str]:
    sweeping = any(argument in _MULTIRUN for argument in arguments)
    rest = [_quoted(argument, sweeping) for argument in arguments if argument not in _MULTIRUN]
    return ["--multirun", *rest] if sweeping else rest  # argparse takes no flag between overrides


def _quoted(argument: str, sweeping: bool) -> str:
    key, _, value = argument.partition("=")
    if not _TEXT_KEYS.fullmatch(key) or value in ("", "null", "[]") or value.lstrip("[")[:1] in "'\"":
        return argument
    if value.startswith("[") and value.endswith("]"):
        return (
            argument
            if "],[" in value
            else f"{key}=[{','.join(quote(item.strip()) for item in value[1:-1].split(','))}]"
        )
    return f"{key}={','.join(map(quote, value.split(',') if sweeping else [value]))}"
