"""What all settings share: strict keys, and errors that name the key."""

import difflib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pipeline.errors import InputError
from pipeline.files import user_path


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        protected_namespaces=(),
        defer_build=True,
    )


def as_list(value: Any) -> Any:
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


Count = Annotated[int, Field(ge=1)]
Magnitude = Annotated[float, Field(ge=0)]
UserPath = Annotated[Path, BeforeValidator(user_path)]
UserPaths = Annotated[tuple[UserPath, ...], BeforeValidator(as_list)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]

S = TypeVar("S", bound=Section)


def parse(section: type[S], values: dict[str, Any], prefix: str = "") -> S:
    try:
        return section.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
        path = [part for part in (prefix, *error["loc"]) if part and isinstance(part, str)]
        key = ".".join(path)
        if error["type"] == "extra_forbidden":
            raise unknown_key(key, [".".join([*path[:-1], name]) for name in section.model_fields]) from None
        if error["type"] == "value_error":
            raise InputError(error["msg"].removeprefix("Value error, ")) from None
        demand = error["msg"].replace("Input should", "it must")
        raise InputError(f"{key}={error['input']}: {demand}.") from None


def unknown_key(key: str, known: list[str]) -> InputError:
    close = difflib.get_close_matches(key, known, n=1)
    cure = f"Did you mean {close[0]}?" if close else "--help lists the keys."
    return InputError(f"there is no setting {key}. {cure}")


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"knn": {"k": 8}} becomes {"knn.k": 8}."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def assign(tree: dict[str, Any], key: str, value: Any) -> None:
    *parents, leaf = key.split(".")
    for parent in parents:
        tree = tree.setdefault(parent, {})
    tree[leaf] = value
