"""Parameters are declared once, as dataclass fields. Validation, ROS descriptors and docs follow."""

import copy
import dataclasses
import difflib
import math
import reprlib
import types
import typing
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from nav_nodes.errors import InputError
from nav_nodes.files.numbers import AmbiguousNumberError, NumberStyle

Vector2 = tuple[float, float]
Vector3 = tuple[float, float, float]
Vector4 = tuple[float, float, float, float]
T = TypeVar("T")


@dataclass(frozen=True)
class Derived:
    """A default that follows from the vehicle or its data. The field is None until a user sets it."""

    nominal: float
    """What a node shows meanwhile, since a program that reads a number cannot take empty text."""


def _default(given: Any) -> dict[str, Any]:
    return {"default": None, "nominal": given.nominal} if isinstance(given, Derived) else {"default": given}


def parameter(
    default: Any = MISSING, *, help: str, unit: str = "", low: float = -math.inf, high: float = math.inf
) -> Any:
    """A dataclass field that is a parameter. Without a default it is required."""
    metadata = {"help": help, "unit": unit, "low": low, "high": high, **_default(default)}
    return dataclasses.field(default=metadata["default"], metadata=metadata)


def with_defaults(**defaults: Any) -> Any:
    """A dataclass field that is a shared section of parameters, with other defaults for some of them."""
    return dataclasses.field(metadata={"defaults": defaults})


@dataclass(frozen=True)
class Declaration:
    key: str
    kind: Any
    default: Any
    """None makes it optional. ROS has no null, so that travels as empty text."""
    help: str
    unit: str
    low: float
    high: float
    nominal: float | None = None
    """Of a `Derived` default."""

    @property
    def required(self) -> bool:
        return self.default is MISSING

    @property
    def allowed(self) -> str:
        """The accepted values, in words."""
        origin, arguments = typing.get_origin(self.kind), typing.get_args(self.kind)
        if origin is Literal:
            return "one of " + ", ".join(arguments)
        if origin is tuple:
            return f"a list of {len(arguments)} numbers"
        name = {bool: "true or false", int: "an integer", float: "a number", str: "text", Path: "a path"}[self.kind]
        if math.isfinite(self.high):
            return f"{name} from {self.low:g} to {self.high:g}"
        return f"{name} of at least {self.low:g}" if math.isfinite(self.low) else name

    def convert(self, value: Any) -> Any:
        try:
            return self._convert(value)
        except AmbiguousNumberError as error:
            raise InputError(f"{self.key}: {error}") from None
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{self.key} is {reprlib.repr(value)}, but must be {self.allowed}") from None

    def _convert(self, value: Any) -> Any:
        origin, arguments = typing.get_origin(self.kind), typing.get_args(self.kind)
        if self.default is None and (value is None or (isinstance(value, str) and not value)):
            return None
        if origin is Literal and value in arguments:
            return value
        if origin is tuple and not isinstance(value, str | dict) and len(value) == len(arguments):
            return tuple(self._number(item) for item in value)
        if self.kind is float:
            return self._number(value)
        if self.kind is int and self._number(value).is_integer():
            return int(self._number(value))
        if self.kind is Path and isinstance(value, str | Path) and value:
            return Path(value)
        if self.kind in (bool, str) and isinstance(value, self.kind):
            return value
        raise ValueError

    def _number(self, value: Any) -> float:
        number = float(NumberStyle().plain(value) if isinstance(value, str) else value)
        if isinstance(value, bool) or not math.isfinite(number) or not self.low <= number <= self.high:
            raise ValueError
        return number


def declarations(schema: type, prefix: str = "") -> Iterator[Declaration]:
    """Every parameter of a dataclass and of the dataclasses in it, under dotted keys."""
    for field in dataclasses.fields(schema):
        if isinstance(field.type, type) and dataclasses.is_dataclass(field.type):
            defaults = field.metadata.get("defaults", {})
            for item in declarations(field.type, f"{prefix}{field.name}."):
                default = defaults.get(item.key.rpartition(".")[2], item.default)
                yield dataclasses.replace(item, **_default(default))
        else:
            is_optional = isinstance(field.type, types.UnionType)
            kind = typing.get_args(field.type)[0] if is_optional else field.type
            yield Declaration(prefix + field.name, kind, **field.metadata)


def build(schema: type[T], values: Mapping[str, Any]) -> T:
    """An instance of `schema` from dotted keys, each checked against its declaration."""
    declared = _declared(schema, values)
    check_given(schema, values)
    return _assemble(
        schema,
        {key: item.convert(values[key]) if key in values else item.default for key, item in declared.items()},
        "",
    )


def check_given(schema: type, values: Mapping[str, Any], choices: Sequence[Sequence[str]] = ()) -> None:
    """Names every required key that is missing, and every choice of keys of which none has a value."""
    declared = _declared(schema, values)
    missing = [[key] for key, item in declared.items() if item.required and key not in values]
    missing += [list(keys) for keys in choices if all(values.get(key) in (None, "") for key in keys)]
    lines = (
        f"{key} is missing; set it to {declared[key].allowed} ({declared[key].help})"
        + "".join(f", or give {other}" for other in others)
        for key, *others in missing
    )
    if missing:
        raise InputError("\n  ".join(lines))


def checked(schema: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Some of a schema's keys, each checked alone, in plain types."""
    declared = _declared(schema, values)
    return {key: plain(declared[key].convert(value)) for key, value in values.items()}


def _declared(schema: type, values: Mapping[str, Any]) -> dict[str, Declaration]:
    declared = {item.key: item for item in declarations(schema)}
    for key in sorted(values.keys() - declared.keys()):
        nearest = difflib.get_close_matches(key, declared, n=1, cutoff=0.0)
        raise InputError(f"there is no parameter {key!r}; the nearest is {nearest[0]!r}")
    return declared


def _assemble(schema: Any, values: Mapping[str, Any], prefix: str) -> Any:
    arguments = {}
    for field in dataclasses.fields(schema):
        key = prefix + field.name
        if dataclasses.is_dataclass(field.type):
            arguments[field.name] = _assemble(field.type, values, key + ".")
        else:
            arguments[field.name] = values[key]
    return schema(**arguments)


def only_sections(schema: type, names: Container[str]) -> type:
    """A parameter dataclass with just these of its fields."""
    kept = [(field.name, field.type, copy.copy(field)) for field in dataclasses.fields(schema) if field.name in names]
    return dataclasses.make_dataclass(schema.__name__, kept, frozen=True, kw_only=True)


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        more = flatten(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
        for key in more.keys() & flat.keys():
            raise InputError(f"{key} is given twice; keep one")
        flat |= more
    return flat


def plain_values(instance: Any) -> dict[str, Any]:
    """The dotted keys and values of a parameter dataclass, in types that YAML and ROS take."""
    return {key: plain(value) for key, value in flatten(dataclasses.asdict(instance)).items()}


def plain(value: Any) -> Any:
    if value is None or isinstance(value, Path):
        return str(value or "")
    return list(value) if isinstance(value, tuple) else value
