"""What all settings share: one declaration each, strict keys, and errors that name the key."""

import copy
import difflib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar, cast

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pipeline.errors import InputError
from pipeline.files.paths import user_path

Values = dict[str, Any]
"""Settings under their full keys, as in {"knn.k": 8}."""


def setting(default: Any, meaning: str, **role: Any) -> Any:
    """Declare a field. Hydra's defaults, the reference and the description of a run all come from this.

    `affects` names the first step whose result it changes, or None, in place of its section's. `location=True`
    marks a path, or a choice of files: their contents decide a result, and the value only labels it.
    `most` is the limit of a size whose cost nothing else bounds.
    """
    most = role.get("most")
    stated = meaning if most is None else f"{meaning} This setting is at most {most:,}."
    return Field(default, description=stated, le=most, json_schema_extra=role, validate_default=True)


def part(default: Any, **role: Any) -> Any:
    """Declare a field that holds a section or a component, with roles as for `setting`."""
    return Field(default, json_schema_extra=role)


class Declared(NamedTuple):
    """A setting under its full key."""

    key: str
    value: Any
    meaning: str
    affects: str | None
    location: bool
    presets: tuple[str, ...] = ()
    """For a component's setting, the presets that have it with this value, unless all of its kind do."""

    @property
    def paths(self) -> list[str]:
        """The files, folders or hub ids that it names."""
        return list(map(str, as_list(self.value))) if self.location and self.value else []


class Section(BaseModel):
    """A frozen, validated group of settings."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        protected_namespaces=(),
        defer_build=True,
    )
    affects: ClassVar[str | None] = "lists"
    """The first step whose result these settings change. None declares that they change no result."""

    @classmethod
    def declared(cls, prefix: str = "") -> Iterator[Declared]:
        """Every setting, nested ones too, with its default."""
        for name, field in cls.model_fields.items():
            if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
                yield from field.annotation.declared(f"{prefix}{name}.")
            else:
                yield cls._declaration(prefix, name, None if field.is_required() else field.default)

    def described(self, prefix: str = "") -> Iterator[Declared]:
        """This section's settings, but not its nested ones, that can change a result, with their values."""
        for name in type(self).model_fields:
            value = getattr(self, name)
            if not isinstance(value, Section) and (entry := self._declaration(prefix, name, value)).affects:
                yield entry

    def described_if_enabled(self, prefix: str) -> list[Declared]:
        """As `described`, but a section that is switched off is only its switch."""
        entries = list(self.described(prefix))
        return entries if getattr(self, "enabled", True) else [e for e in entries if e.key == f"{prefix}enabled"]

    @classmethod
    def _declaration(cls, prefix: str, name: str, value: Any) -> Declared:
        field = cls.model_fields[name]
        role: Any = {"affects": cls.affects, "location": isinstance(value, Path)} | (field.json_schema_extra or {})  # type: ignore[operator]
        return Declared(prefix + name, value, field.description or "", role["affects"], role["location"])

    @classmethod
    def fields_with(cls, role: str) -> list[str]:
        """The fields that `setting` was given this role for."""
        return [name for name, field in cls.model_fields.items() if role in cast(dict, field.json_schema_extra or {})]

    def without(self, role: str) -> Self:
        """A copy in which the fields with this role have their defaults."""
        fields = type(self).model_fields
        return self.model_copy(update={name: fields[name].default for name in self.fields_with(role)})

    def changes_from(self, earlier: Self) -> dict[str, Any]:
        """The fields in which it differs from that one."""
        return {field: value for field, value in self if value != getattr(earlier, field)}

    def changed(self, section: str, **values: Any) -> Self:
        """A copy with other values in one of its sections."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})


def as_list(value: Any) -> Any:
    """One value, several or none."""
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Magnitude = Annotated[float, Field(ge=0)]
UserPath = Annotated[Path, BeforeValidator(user_path)]
UserPaths = Annotated[tuple[UserPath, ...], BeforeValidator(as_list)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]

S = TypeVar("S", bound=Section)


def parse(section: type[S], values: dict[str, Any], prefix: str = "") -> S:
    """The section with these values, or an error that names the key."""
    try:
        return section.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
        # Where a setting has two types, pydantic adds the name of the one that it tried.
        key = prefix + ".".join(p for p in error["loc"] if isinstance(p, str) and not p.startswith("constrained-"))
        if error["type"] == "extra_forbidden":
            raise unknown_key(key, (entry.key for entry in section.declared(prefix))) from None
        if error["type"] == "value_error":
            raise InputError(error["msg"].removeprefix("Value error, ")) from None
        if error["type"] == "missing":
            raise InputError(f"{key} has no default. Give it a value.") from None
        raise InputError(f"{key}={error['input']}: {error['msg'].replace('Input should', 'it must')}.") from None


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped key, with the nearest real one."""
    section, known = key.partition(".")[0], list(known)
    # A key of another section that merely ends alike is another setting.
    alike = [other for other in known if other.startswith(section)] + difflib.get_close_matches(key, known, cutoff=0.8)
    close = difflib.get_close_matches(key, alike, n=1)
    cure = f"Did you mean {close[0]}?" if close else "`pknn settings` lists them all."
    return InputError(f"there is no setting {key}. {cure}")


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"knn": {"k": 8}} becomes {"knn.k": 8}."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if _is_branch(value) else {f"{prefix}{key}": value}
    return flat


def nest(flat: dict[str, Any], tree: dict[str, Any] | None = None) -> dict[str, Any]:
    """The reverse of `flatten`, written into `tree` if there is one."""
    tree = {} if tree is None else tree
    for key, value in flat.items():
        *parents, leaf = key.split(".")
        branch = tree
        for parent in parents:
            if not isinstance(branch := branch.setdefault(parent, {}), dict):
                raise unknown_key(key, flatten(tree))
        if isinstance(value, dict):
            branch[leaf] = copy.deepcopy(value) | (branch.get(leaf) or {})
        else:
            branch[leaf] = value
    return tree


def _is_branch(value: Any) -> bool:
    """An empty mapping, or one with a dot in a key, is a value: full keys could not stand for it."""
    return isinstance(value, dict) and bool(value) and not any("." in str(key) for key in value)
