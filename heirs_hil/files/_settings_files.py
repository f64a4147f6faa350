"""TOML settings: reading, dotted overrides, and validation with one-line errors."""

import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from heirs_hil.common import InputError, PathLike, limits, suggest
from heirs_hil.files._text_files import read_text


class Section(BaseModel):
    """A table of a settings file. Unknown keys are errors; a key's docstring documents it."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        ser_json_inf_nan="constants",
        use_attribute_docstrings=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_true_for_a_number(cls, value: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation in (int, float, int | None, float | None):
            raise ValueError(f"{str(value).lower()} is not a number: give a number")
        return value

    def changed_keys(self, *keys: str) -> list[str]:
        """Those of `keys` that differ from their defaults. A stored file lists the defaults too."""
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]


SectionType = TypeVar("SectionType", bound=Section)

# By the first word of pydantic's error type.
_KINDS = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "dict": "a table",
    "model": "a table",
}


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _absolute(value: str, info: ValidationInfo) -> str:
    folder = Path((info.context or {}).get("folder", "."))
    return str((folder / Path(value).expanduser()).resolve())


AnyCase = BeforeValidator(_lower)
"""Annotation for a name that may be written in any letter case."""

FilePath = Annotated[str, AfterValidator(_absolute)]
"""A path, taken relative to the settings file that gives it."""


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file's tables, with keys in lower case."""
    text = read_text(path, limits.SETTINGS_FILE_BYTES, words_matter=True)
    try:
        tables: dict[str, Any] = _lower_keys(tomllib.loads(text), str(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML ({error}): write each line as key = value, use decimal points, put "
            "text in straight quotes (single quotes for Windows paths), and start comments with #"
        ) from error
    return tables


def _lower_keys(value: Any, name: str) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, name) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise InputError(f"{name} gives '{key}' twice, in different letter case: keep one")
        lowered[key.lower()] = _lower_keys(item, name)
    return lowered


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE words as a mapping. A value is read as TOML, or else as plain text."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{assignment}' is not KEY=VALUE: write it like sounding.pilots=300")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        values[key.strip().lower()] = value
    return values


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with each dotted key set. None removes a key."""
    result = dict(tables)
    for key, value in overrides.items():
        *parents, leaf = key.lower().split(".")
        table = result
        for parent in parents:
            if not isinstance(table.get(parent, {}), dict):
                raise InputError(f"'{key}' cannot be set, since '{parent}' is not a table: check the key")
            table[parent] = dict(table.get(parent, {}))
            table = table[parent]
        if value is None:
            table.pop(leaf, None)
        else:
            table[leaf] = value
    return result


def validate(model: type[SectionType], tables: Mapping[str, Any], name: str, folder: PathLike) -> SectionType:
    """`tables` as a `model`. `name` starts any message, and paths are relative to `folder`."""
    try:
        return model.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{name}: {_describe(model, error)}") from None


def _describe(model: type[BaseModel], error: ValidationError) -> str:
    problems = error.errors()
    problem = next((item for item in problems if item["type"] == "extra_forbidden"), problems[0])
    path, table = [], model
    for part in problem["loc"]:
        if part in table.model_fields:
            path.append(str(part))
            table = _table_of(table.model_fields[str(part)].annotation) or table
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        word = str(problem["loc"][-1])
        homes = [
            f"{name}.{word}"
            for name, field in model.model_fields.items()
            if word in (_table_of(field.annotation) or Section).model_fields
        ]
        remedy = f"did you mean '{homes[0]}'?" if homes else suggest(word, table.model_fields)
        return f"unknown key '{'.'.join([*path, word])}': {remedy}"
    if problem["type"] == "missing":
        return f"'{key}' is missing or incomplete: give all of its values"
    if problem["type"] == "value_error":
        return f"{key}: " * bool(key) + problem["msg"].removeprefix("Value error, ")
    same_key = [item for item in problems if item["loc"][: len(path)] == problem["loc"][: len(path)]]
    # A list whose item is refused is also reported as too short.
    causes = (item for item in same_key if item is problem or item["type"] != "too_short")
    wishes = dict.fromkeys(map(_requirement, causes))
    return f"{key} = {str(problem['input'])[:60]} is not allowed: it must be {' or '.join(wishes)}"


def _requirement(problem: Mapping[str, Any]) -> str:
    """The words that complete "it must be ...", in TOML's terms instead of pydantic's."""
    kind, limit = problem["type"], problem.get("ctx", {})
    if kind == "too_long":
        return f"a list of at most {limit['max_length']} values"
    if kind == "too_short":
        return f"a list of {limit['min_length']} or more values"
    wanted, _, fault = kind.partition("_")
    if wanted in _KINDS and fault in ("type", "parsing", "from_float"):
        return _KINDS[wanted]
    return str(problem["msg"]).removeprefix("Input should be ")


def _table_of(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_table_of, typing.get_args(annotation))), None)
