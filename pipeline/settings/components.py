"""Components: the classes that a YAML file's `_target_` names, whether they are ours or a user's."""

import functools
import inspect
import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import Field, PrivateAttr, create_model

from pipeline.errors import InputError, first_line
from pipeline.files.paths import CONF
from pipeline.settings.base import Declared, Section, parse, setting
from pipeline.settings.fitted_weights import FittedWeights
from pipeline.settings.presets import read_preset
from pipeline.settings.sources import source_digest

ComponentName = Annotated[str, Field(pattern=r"^\w[\w-]*$")]  # a reranker's becomes part of a file's name


class Component(Section):
    """A method that is its own validated settings. Searches, checks, selectors, indexes and more are."""

    conf_group: ClassVar[str]
    """The folder of this kind's YAML files."""
    name: ClassVar[str]
    """Its YAML file's name if it is shipped, and otherwise the class's dotted name."""
    version: ClassVar[int] = 1
    """Raised when its results change, so that cached ones are made again."""
    magnitudes: ClassVar[dict[str, tuple[float, ...]]] = {}
    """The fields that tuning records. `target_dp` turns those that list values to try, the least diverse first."""
    _fitted_weights: FittedWeights | None = PrivateAttr(None)

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = f"{cls.__module__}.{cls.__qualname__}"

    @classmethod
    def shipped(cls) -> dict[str, type[Self]]:
        """The classes of this kind in conf/, by name."""
        return _shipped(cls.conf_group)

    @classmethod
    def chosen(cls, name: Any, target: Any, prefix: str) -> type[Self]:
        """The class of this kind that a `name`, or else a `_target_`, stands for."""
        if isinstance(name, type) or (isinstance(name, str) and "." in name):
            target = name
        elif name in list(cls.shipped()):
            target = cls.shipped()[name]
        chosen = _import(target, f"{prefix}_target_") if isinstance(target, str) else target
        if not (isinstance(chosen, type) and issubclass(chosen, cls)):
            raise InputError(f"{prefix}_target_={target} must be the dotted name of a subclass of {cls.__name__}.")
        if name not in (None, chosen.name, target) and chosen in cls.shipped().values():
            raise InputError(f"there is no {prefix}name={name}. Choose from: {', '.join(cls.shipped())}.")
        return chosen

    @classmethod
    def users_fields(cls) -> set[str]:
        """The fields that classes other than ours declare."""
        bases = (base for base in cls.__mro__ if base.__module__.partition(".")[0] != "pipeline")
        return {field for base in bases for field in inspect.get_annotations(base)} & cls.model_fields.keys()

    @classmethod
    def build(
        cls, values: dict[str, Any], prefix: str, default: type | None = None, shared: dict[str, Any] | None = None
    ) -> Self:
        """The component that `values` names, with those of them that are its own. `shared` ones lie beneath them."""
        values, shipped = dict(values), shared_settings(cls).model_fields
        chosen = cls.chosen(values.pop("name", None), values.pop("_target_", None) or default, prefix)
        for key, value in (shared or {}).items():
            if key not in chosen.users_fields() or value != shipped[key].default:
                values.setdefault(key, value)
        fields = shipped | chosen.model_fields
        for key in [key for key in shipped if values.get(key, ...) is None]:
            if type(None) not in get_args(fields[key].annotation):  # stored configs have null for some defaults
                del values[key]
        source_digest(chosen)  # now, in case its file is edited while the run is under way
        # Every shipped class's keys exist under all of them, so that one override serves a whole sweep.
        parse(shared_settings(cls), {key: values[key] for key in values.keys() - chosen.model_fields}, prefix)
        return parse(chosen, {key: values[key] for key in values.keys() & chosen.model_fields}, prefix)

    @classmethod
    def build_named(cls, configured: Any, shared: dict[str, Any] | None = None) -> dict[str, Self]:
        """Several components of this kind, from their values by name. `shared` holds values for all shipped ones."""
        group = cls.conf_group
        if not (isinstance(configured, dict) and all(isinstance(values, dict) for values in configured.values())):
            raise InputError(f"each {group}'s settings go under its name, in its YAML file too: {group}.NAME._target_.")
        return {
            name: cls.build(values, f"{group}.{name}.", cls.shipped().get(name), shared)
            for name, values in configured.items()
        }

    @classmethod
    def declared(cls, prefix: str = "") -> Iterator[Declared]:
        yield Declared(
            f"{prefix}_target_",
            None,
            f"This is the import path of the class. `{cls.conf_group}=NAME` sets it, with a preset's values.",
            cls.affects,
            False,
        )
        yield Declared(
            f"{prefix}name",
            None,
            "This chooses the class by its short name, without the preset's values.",
            cls.affects,
            False,
        )
        yield from shared_settings(cls).declared(prefix)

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


def target_of(component: type) -> str:
    """What `_target_` must say to name this class."""
    return f"{component.__module__}.{component.__qualname__}"


@functools.cache
def shared_settings(*kinds: type[Component], switches: type[Component] | None = None) -> Any:
    """A section with the fields of every shipped class of these kinds, and an on/off field for each of `switches`."""
    fields: dict[str, Any] = {
        name: (bool, setting(False, f"The run measures {_headings_of(shipped)}."))
        for name, shipped in (switches.shipped() if switches else {}).items()
    }
    for component in (shipped for kind in kinds for shipped in kind.shipped().values()):
        fields |= {name: (field.annotation, field) for name, field in component.model_fields.items()}
    section = create_model("SharedSettings", __base__=Section, **fields)
    section.affects = kinds[0].affects
    return section


def _headings_of(metric: Any) -> str:
    *others, last = (column.heading for column in metric.columns.values())
    return f"{', '.join(others)} and {last}" if others else last


@functools.cache
def _shipped(group: str) -> dict[str, Any]:
    classes = {}
    for path in sorted((CONF / group).glob("*.yaml")):
        values = read_preset(group, path.stem).values
        # Several checks, metrics and rerankers can be in use at once, so their files put each under its own name.
        target = values.get(f"{group}._target_") or values[f"{group}.{path.stem}._target_"]
        classes[path.stem] = pkgutil.resolve_name(target)
    return classes


def _import(target: str, key: str) -> Any:
    module, _, name = target.rpartition(":" if ":" in target else ".")
    try:
        try:
            return pkgutil.resolve_name(target)
        except AttributeError:  # which hides why a package's module did not import
            return pkgutil.resolve_name(f"{module}:{name}")
    except Exception as error:  # importing runs the user's code
        raise InputError(
            f"cannot import {key}={target} ({type(error).__name__}: {first_line(error)}). "
            "Its file must be in the working folder or in the folder given to --config-dir."
        ) from error
