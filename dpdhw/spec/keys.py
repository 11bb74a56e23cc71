"""The keys of a config as data, for the loader's messages, the writer and the reference page."""

import json
import math
import types
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from dpdhw.spec.config import Config
from dpdhw.spec.section import Section


def toml_value(value: Any) -> str:
    """`value` as it is written in TOML."""
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(v)}" for key, v in value.items() if v is not None) + "}"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def _alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, None aside."""
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [kind for arg in get_args(annotation) for kind in _alternatives(arg)]
    return [] if annotation is type(None) else [annotation]


@dataclass(frozen=True)
class Key:
    """One key. Those above the first section have the section ""."""

    section: str
    name: str
    field: FieldInfo
    default: Any  # as TOML would hold it; None where the key is optional

    def __str__(self) -> str:
        return f"{self.section}.{self.name}".lstrip(".")

    @property
    def choices(self) -> tuple[Any, ...]:
        kinds = _alternatives(self.field.annotation)
        return tuple(choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind))

    @property
    def entry_choices(self) -> tuple[Any, ...]:
        """Those of each entry, if it is a list."""
        lists = [kind for kind in _alternatives(self.field.annotation) if get_origin(kind) is tuple]
        entries = [get_args(kind)[0] for kind in lists]
        return tuple(choice for kind in entries if get_origin(kind) is Literal for choice in get_args(kind))

    @property
    def is_in_hertz(self) -> bool:
        return "hertz" in (self.field.description or "") and self.section != "simulation"

    def accepts(self, value: Any) -> bool:
        """By its type and range alone: other keys may still rule the value out."""
        if isinstance(value, bool | float) and (type(value) not in self.kinds or not math.isfinite(value)):
            return False
        try:
            TypeAdapter(self.field.rebuild_annotation()).validate_python(value, strict=True)
        except ValidationError:
            return False
        return True

    @property
    def kinds(self) -> set[type]:
        """The Python types of its values; a TOML list is a tuple."""
        kinds = {get_origin(kind) or kind for kind in _alternatives(self.field.annotation)}
        return kinds - {Literal} | {type(choice) for choice in self.choices}

    @property
    def bounds(self) -> dict[str, float]:
        """By pydantic's names: ge, gt, le and lt."""
        return {
            name: getattr(constraint, name)
            for constraint in self.field.metadata
            for name in ("ge", "gt", "le", "lt")
            if hasattr(constraint, name)
        }

    @property
    def example(self) -> Any:
        """A valid value, or None if the key offers none."""
        if self.default is None and self.field.examples:
            return self.field.examples[0]
        return self.default

    @property
    def allowed(self) -> str:
        """Its values in words, such as "a whole number from 8 to 24"."""
        if self.choices:
            *others, last = map(toml_value, self.choices)
            return f"{', '.join(others)} or {last}" if others else last
        nouns = {
            int: "a whole number",
            float: "a number",
            str: "text",
            bool: "true or false",
            tuple: "a list",
        }
        noun = " or ".join(noun for kind, noun in nouns.items() if kind in self.kinds) or "a table"
        words = {"ge": "from", "gt": "above", "le": "to" if "ge" in self.bounds else "up to", "lt": "below"}
        limits = (f"{words[name]} {self.bounds[name]:.10g}" for name in words if name in self.bounds)
        return " ".join([noun, *limits])


@cache
def sections() -> dict[str, type[Section]]:
    """In the order of a written file."""
    annotations = {name: field.annotation for name, field in Config.model_fields.items()}
    return {
        name: kind
        for name, kind in annotations.items()
        if isinstance(kind, type) and issubclass(kind, Section)
    }


@cache
def config_keys() -> dict[str, Key]:
    """Every key, by its full name."""
    defaults = Config().model_dump(mode="json")
    models: dict[str, type[Section]] = {"": Config, **sections()}
    keys = [
        Key(section, name, field, (defaults[section] if section else defaults)[name])
        for section, model in models.items()
        for name, field in model.model_fields.items()
        if section or name not in sections()
    ]
    return {str(key): key for key in keys}
