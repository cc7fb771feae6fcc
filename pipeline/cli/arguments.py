"""Letting users type paths as they are. Hydra's grammar refuses most non-ASCII text unless it is quoted."""

import re
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from pipeline.stages.settings import Settings
from pipeline.translation.method import METHOD_KEYS

_TEXT_KEYS = re.compile(
    r"\+*((output|cache|data)_dir|input|labels|rate\.sheet|tuned|serve\.(datastore|host)|mirror|report\.(runs|against|names\.[\w-]+)|mlflow\.tracking_uri|score\.\w+"
    r"|domain\.(name|train|valid|test|columns|\w+_lang)|model\.(path|prompt|checkpoint|\w+_subwords|\w+_token)|metrics\.\w+_(model|baseline)"
    r"|judge\.(members\.[\w-]+\.)?(path|model\.prompt))"
)
_MULTIRUN = ("-m", "--multirun")
_CONFIG_DIR = ("-cd", "--config-dir")
_ONLY_SHOWING = {"-c", "--cfg", "-i", "--info"}
# Without -m, Hydra would ignore these, and run one job on the login node.
_IMPLIES_MULTIRUN = re.compile("hydra/launcher=(?!basic$)|hydra/sweeper=optuna")
# `${data_dir}` and `${oc.env:HOME}` interpolate; any other `${...}` is text.
_LITERAL_DOLLAR = re.compile(rf"(?<!\\)\$\{{(?!({'|'.join([*Settings.model_fields, *METHOD_KEYS])})[.}}]|[\w.]+:)")


def quote(text: str) -> str:
    """The text as a value that Hydra takes literally."""
    return QuotedString(_LITERAL_DOLLAR.sub(r"\\${", text), Quote.single).with_quotes()


def for_hydra(arguments: list[str]) -> list[str]:
    """The arguments with paths quoted, and flags first: argparse takes no flag between overrides."""
    for place, argument in enumerate(arguments[:-1]):
        if argument in _CONFIG_DIR:
            arguments = [*arguments[place : place + 2], *arguments[:place], *arguments[place + 2 :]]
    sweeping = any(argument in _MULTIRUN or _IMPLIES_MULTIRUN.match(argument) for argument in arguments)
    rest = [_quoted(argument, sweeping) for argument in arguments if argument not in _MULTIRUN]
    return ["--multirun", *rest] if sweeping and _ONLY_SHOWING.isdisjoint(rest) else rest


def for_serve(arguments: list[str]) -> list[str]:
    """`pknn serve [FOLDER] [KEY=VALUE ...]` as overrides."""
    if arguments and not arguments[0].startswith("-") and ("=" not in arguments[0] or Path(arguments[0]).is_dir()):
        arguments = [f"serve.datastore={arguments[0]}", *arguments[1:]]
    has_method = any(argument.startswith("method=") for argument in arguments)
    return ["stage=serve", *["method=recommended"] * (not has_method), *arguments]


def _quoted(argument: str, sweeping: bool) -> str:
    key, _, value = argument.partition("=")
    if not _TEXT_KEYS.fullmatch(key) or value in ("", "null", "[]") or value.lstrip("[")[:1] in "'\"":
        return argument
    if key.endswith("prompt") or ".names." in key:  # whose commas and brackets are text
        return f"{key}={quote(value)}"
    if value.startswith("[") and value.endswith("]"):
        return (
            argument
            if "],[" in value
            else f"{key}=[{','.join(quote(item.strip()) for item in value[1:-1].split(','))}]"
        )
    return f"{key}={','.join(map(quote, value.split(',') if sweeping else [value]))}"
