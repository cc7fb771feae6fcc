"""Components: the classes that a YAML file's `_target_` names, whether they are ours or a user's."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import inspect
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PrivateAttr

from pipeline.errors import InputError, first_line
from pipeline.files.paths import PACKAGE
from pipeline.settings.base import Declared, Section, nest, parse
from pipeline.settings.fitted_weights import FittedWeights
from pipeline.settings.presets import preset_names, read_preset

ComponentName = Annotated[str, Field(pattern=r"^\w[\w-]*$")]  # a reranker's becomes part of a file's name


class Component(Section):
    """A method that is its own validated settings. Searches, checks, selectors, indexes and more are."""

    conf_group: ClassVar[str]
    """The folder of this kind's YAML files."""
    name: ClassVar[str]
    """A short name if it is shipped, and otherwise the class's dotted name."""
    version: ClassVar[int] = 1
    """Raised when its results change, so that cached ones are made again."""
    magnitudes: ClassVar[dict[str, tuple[float, ...]]] = {}
    """The fields that tuning records. `target_dp` turns those that list values to try, the least diverse first."""
    is_random: ClassVar[bool] = False
    """Whether each seed gives another result. A user's class is taken to be random unless it says otherwise."""

    _fitted_weights: FittedWeights | None = PrivateAttr(None)

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = f"{cls.__module__}.{cls.__qualname__}"
        if not _is_ours(cls) and not any("is_random" in vars(base) for base in cls.__mro__ if not _is_ours(base)):
            cls.is_random = True

    @classmethod
    def shipped(cls) -> dict[str, type[Self]]:
        """The classes of this kind's presets in conf/, by the preset's name."""
        return {name: cls.adapted(target) for name, target in _shipped(cls.conf_group).items()}

    @classmethod
    def adapted(cls, target: Any) -> Any:
        """The class that a `_target_` becomes as this kind of component. A scorer's takes on a role here."""
        return target

    @classmethod
    def chosen(cls, name: Any, target: Any, prefix: str, default: type | None = None) -> type[Self]:
        """The class of this kind that a preset's name or a class, or else a `_target_`, stands for."""
        if name in list(cls.shipped()):
            return cls.shipped()[name]
        if not (target or name is None or isinstance(name, type) or "." in str(name)):
            raise InputError(f"there is no {prefix}name={name}. Choose from: {', '.join(cls.shipped())}.")
        target = target or name or default
        chosen = cls.adapted(_import(target, f"{prefix}_target_") if isinstance(target, str) else target)
        if not (isinstance(chosen, type) and issubclass(chosen, cls)):
            raise InputError(f"{prefix}_target_={target} must be the dotted name of a subclass of {cls.__name__}.")
        return chosen

    @classmethod
    def users_fields(cls) -> set[str]:
        """The fields that classes other than ours declare."""
        declared = {field for base in cls.__mro__ if not _is_ours(base) for field in inspect.get_annotations(base)}
        return declared & cls.model_fields.keys()

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Its fields' defaults, as far as a config can show them."""
        defaults = {name: field.default for name, field in cls.model_fields.items()}
        return {name: value for name, value in defaults.items() if type(value) in (NoneType, bool, int, float, str)}

    @classmethod
    def build(cls, values: dict[str, Any], prefix: str, default: type | None = None) -> Self:
        """The component that `values` names, with the rest of them as its settings."""
        values = dict(values)
        chosen = cls.chosen(values.pop("name", None), values.pop("_target_", None), prefix, default)
        source_digest(chosen)  # now, in case its file is edited while the run is under way
        defaults = chosen.defaults()  # which need not pass validation, as with `limit: float = math.inf`
        return parse(chosen, {key: value for key, value in values.items() if defaults.get(key, ...) != value}, prefix)

    @classmethod
    def build_named(cls, configured: Any) -> dict[str, Self]:
        """Several components of this kind, from their values by name."""
        group = cls.conf_group
        if not (isinstance(configured, dict) and all(isinstance(values, dict) for values in configured.values())):
            raise InputError(f"each {group}'s settings go under its name, in its YAML file too: {group}.NAME._target_.")
        for name, values in configured.items():
            if name not in cls.shipped() and values.keys().isdisjoint(("name", "_target_")):
                choices = ", ".join(cls.shipped())
                raise InputError(f"there is no {group} {name}. Choose from {choices}, or give {group}.{name}._target_.")
        return {
            name: cls.build(values, f"{group}.{name}.", cls.shipped().get(name)) for name, values in configured.items()
        }

    @classmethod
    def declared(cls, prefix: str = "") -> Iterator[Declared]:
        """The settings of this class. For a kind's base class, those of all its shipped presets."""
        if "conf_group" not in vars(cls):
            yield from super().declared(prefix)
            return
        meaning = f"This chooses a preset, as `{cls.conf_group}=NAME` does: {', '.join(cls.shipped())}."
        yield Declared(f"{prefix}name", None, meaning, cls.affects, False)
        presets_of: dict[str, tuple[Declared, list[str]]] = {}
        for name, shipped in cls.shipped().items():
            of_preset = nest(read_preset(cls.conf_group, name).values)[cls.conf_group]
            for entry in super(Component, shipped).declared(prefix):
                entry = entry._replace(value=of_preset.get(entry.key.removeprefix(prefix), entry.value))
                presets_of.setdefault(repr(entry), (entry, []))[1].append(name)
        for entry, names in presets_of.values():
            yield entry._replace(presets=tuple(names) if len(names) < len(cls.shipped()) else ())

    @property
    def is_ours(self) -> bool:
        """Whether it is shipped. A user's class need not be thread-safe."""
        return source_digest(type(self)) is None

    @property
    def needs_calibration(self) -> bool:
        """Whether `fitted` must be called first."""
        return False

    def fitted(self, validation: Any) -> Self:
        """A copy that has learnt from a `Validation`, in its fields or `with_weights`, whatever its magnitudes."""
        return self

    def _check_test_set(self, sources: Sequence[str]) -> None:
        """Refuse to be scored on sentences that it is known to have learnt from."""

    def with_weights(self, arrays: Mapping[str, Any]) -> Self:
        """A copy that has these NumPy arrays as its `fitted_weights`."""
        copy = self.model_copy()
        copy._fitted_weights = FittedWeights(arrays, self._weights_mark)
        return copy

    @property
    def fitted_weights(self) -> FittedWeights | None:
        """What `with_weights` was given, if anything."""
        return self._fitted_weights

    @property
    def _weights_mark(self) -> str:
        """What its weights are marked with."""
        return f"{self.conf_group}={self.name} version {self.version}"

    def described(self, prefix: str = "") -> Iterator[Declared]:
        identity = {"name": self.name, "_version": self.version, "_source": source_digest(type(self))}
        yield from (
            Declared(prefix + key, value, "", self.affects, False)
            for key, value in identity.items()
            if value is not None
        )
        yield from super().described(prefix)


def target_of(component: type) -> Any:
    """What `_target_` must say to name this class: its dotted name, or the class itself if it has none."""
    found = getattr(sys.modules.get(component.__module__), component.__qualname__, None)
    is_importable = found in component.__mro__  # a scorer in a role is named by the scorer's class
    return f"{component.__module__}.{component.__qualname__}" if is_importable else component


def _is_ours(base: type) -> bool:
    return base.__module__.partition(".")[0] in ("pipeline", "pydantic", "builtins", "abc")


@functools.cache
def _shipped(group: str) -> dict[str, Any]:
    classes = {}
    for name in preset_names(group):
        values = read_preset(group, name).values
        # Several checks, metrics and rerankers can be in use at once, so their files put each under its own name.
        classes[name] = pkgutil.resolve_name(values.get(f"{group}._target_") or values[f"{group}.{name}._target_"])
    return classes


def _import(target: str, key: str) -> Any:
    module, _, name = target.rpartition(":" if ":" in target else ".")
    try:
        try:
            return pkgutil.resolve_name(target)
        except AttributeError:  # which hides why a package's module did not import
            return pkgutil.resolve_name(f"{module}:{name}")
    except Exception as error:  # importing runs the user's code
        cure = "Its file must be in the working folder or in the folder given to --config-dir."
        if target.startswith("pipeline."):
            cure = f"Choose our classes by their presets' names, as in {key.removesuffix('_target_')}name=NAME."
        raise InputError(
            f"cannot import {key}={target} ({type(error).__name__}: {first_line(error)}). {cure}"
        ) from error


_INSTALLED = [str(PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


@functools.cache
def source_digest(component: type) -> str | None:
    """A hash of the files that define a class and its bases, and of the user's files they import. None for ours."""
    pending = [base.__module__ for base in component.__mro__ if not _is_ours(base)]
    if not pending:
        return None
    sources: dict[str, bytes] = {}
    while pending:
        if (module := pending.pop()) not in sources and (path := _file_of(module)):
            sources[module] = path.read_bytes()
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            pending += filter(_is_users, _imports(sources[module], package))
    return hashlib.sha256(repr([component.__qualname__, sorted(sources.items())]).encode()).hexdigest()[:24]


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _is_users(module: str) -> bool:
    top = _file_of(module.partition(".")[0])  # looking further would import an installed package
    return not (top and any(top.resolve().is_relative_to(Path(folder).resolve()) for folder in _INSTALLED))


def _file_of(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__file__", None)
    with contextlib.suppress(ImportError, ValueError, AttributeError):
        name = name or importlib.util.find_spec(module).origin  # type: ignore[union-attr]
    return Path(name) if name and name.endswith(".py") and Path(name).is_file() else None
