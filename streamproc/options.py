"""The base of every typed part of the configuration, and the value types they share."""

import ast
import inspect
import re
import textwrap
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from streamproc.errors import Place, UserError, suggestion
from streamproc.times import EARLIEST, LATEST, format_time, parse_time


@cache
def _attribute_docstrings(owner: type) -> dict[str, str]:
    """Return the string that follows each annotated name in a class's own source, if that can be read."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0]
    except (OSError, TypeError, SyntaxError):
        return {}
    found = {}
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


def _complete_schema(schema: dict[str, Any], model: type["Options"]) -> None:
    """Describe each option, and each alias likewise, and forbid giving both. Pydantic lists only the first name."""
    for name, description in model.descriptions().items():
        if name in schema["properties"]:
            schema["properties"][name].setdefault("description", description)
    for alias, name in model.aliases().items():
        schema["properties"][alias] = dict(schema["properties"][name])
        schema.setdefault("allOf", []).append({"not": {"required": [name, alias]}})


class Options(BaseModel):
    """A mapping in the configuration. Each field's docstring is its entry in the reference.

    `Field(validation_alias=AliasChoices(name, alias))` gives an option a second spelling. Only the field's own name is
    ever written out, so the spelling changes neither a stage's identity nor the resolved configuration.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
        json_schema_extra=_complete_schema,
    )

    @classmethod
    def descriptions(cls) -> dict[str, str]:
        """Return the meaning of each option that has a `description`, or a docstring where it was last declared.

        Pydantic can read the docstrings too, but only on import, where that would cost every command 0.15 s.
        """
        found = {}
        for name, field in cls.model_fields.items():
            owner = next((each for each in cls.__mro__ if name in inspect.get_annotations(each)), cls)
            if description := field.description or _attribute_docstrings(owner).get(name):
                found[name] = description
        return found

    @classmethod
    def aliases(cls) -> dict[str, str]:
        """Return the name of the option that each alias stands for."""
        return {
            alias: name
            for name, field in cls.model_fields.items()
            if isinstance(field.validation_alias, AliasChoices)
            for alias in field.validation_alias.choices
            if isinstance(alias, str) and alias != name
        }

    @model_validator(mode="before")
    @classmethod
    def _settle_keys(cls, data: Any) -> Any:
        """Lower the case of keys and of words from a fixed choice, and refuse an unknown or repeated option."""
        if not isinstance(data, dict):
            return data
        settled: dict[str, Any] = {}
        written: dict[str, str] = {}
        aliases = cls.aliases()
        for key, value in data.items():
            spelling = str(key).lower()
            if (name := aliases.get(spelling, spelling)) not in cls.model_fields or spelling in settled:
                hint = (
                    "Write decimals with a point, not a comma."
                    if name.isdigit()
                    else suggestion(spelling, [*cls.model_fields, *aliases])
                )
                context = {"key": str(key), "hint": "It is repeated." if spelling in settled else hint}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'. {hint}", context)
            if name in written:
                message = "'{key}' and '{other}' are two names for one option. Give only one of them."
                raise PydanticCustomError("both_names", message, {"key": str(key), "other": written[name]})
            is_choice = isinstance(value, str) and _is_choice(cls.model_fields[name].annotation)
            settled[spelling], written[name] = value.lower() if is_choice else value, str(key)
        return settled


def _is_choice(annotation: Any) -> bool:
    return get_origin(annotation) is Literal or any(map(_is_choice, get_args(annotation)))


Model = TypeVar("Model", bound=Options)


def validate(model: type[Model], data: object, folder: Path = Path()) -> Model:
    """Check data against a model. Relative paths start at `folder`. The first fault is a UserError."""
    try:
        return model.model_validate(data, context=folder)
    except ValidationError as error:
        fault = error.errors()[0]
    explained = _explain(fault)
    message = explained.message
    if fault["type"] == "value_error" and isinstance(data, dict):  # A validator's message has the field's own name.
        for alias, name in model.aliases().items():
            if fault["loc"] in ((), (alias,)) and _written_key(data, alias) in data:
                message = re.sub(rf"\b{name}\b", alias, message)
    raise UserError(message, *_written_place(data, explained.place))


def _written_key(mapping: dict[Any, Any], key: str | int) -> str | int:
    """Return `key` in the letter case that it has in the mapping."""
    return key if key in mapping else next((each for each in map(str, mapping) if each.lower() == key), key)


def _written_place(data: object, place: Place) -> Place:
    """Return the place with its keys as the user wrote them, so that its line can be found."""
    if place and isinstance(data, dict):
        key = _written_key(data, place[0])
        return key, *_written_place(data.get(key), place[1:])
    if place and isinstance(data, list) and isinstance(place[0], int) and place[0] < len(data):
        return place[0], *_written_place(data[place[0]], place[1:])
    return place


def _explain(fault: ErrorDetails) -> UserError:
    place = [part for part in fault["loc"] if part != "[key]"]
    if fault["type"] in ("unknown_key", "both_names"):
        return UserError(fault["msg"], *place, fault["ctx"]["key"])
    if fault["type"] == "missing":
        return UserError(f"'{place[-1]}' is required. Add it.", *place[:-1])
    if fault["type"] == "value_error":
        return UserError(f"{fault['ctx']['error']}.", *place)
    expected = fault["msg"].removeprefix("Input ").replace(" after validation", "")
    if fault["type"] in ("model_type", "dict_type"):
        expected = "should be a mapping of keys to values"
    found = "is empty" if fault["input"] is None else f"is {repr(fault['input'])[:60]}"
    return UserError(f"{expected}, but it {found}.", *place)


def _time(value: object) -> int:
    time = parse_time(str(value))
    if not EARLIEST < time < LATEST:
        raise ValueError(f"'{value}' is outside the years 1678 to 2261")
    return time


def _path(path: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context or Path()
    return (folder / path.expanduser()).absolute()


def _two_corners(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give two frequencies in Hz, as in [0.5, 3.0]")
    return value


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError(f"the low corner ({band[0]:g} Hz) must come first, below the high one")
    return band


def one_or_more(value: object) -> object:
    """Wrap a lone value in a list, so that a list of one may be written without brackets."""
    return [value] if isinstance(value, str | Path) else value


def switch(value: object) -> object:
    """Read `true` as a group of options at their defaults, and `false` as the group turned off."""
    word = str(value).lower()
    return {} if word in ("true", "yes", "on") else None if word in ("false", "no", "off") else value


def _off(value: object) -> object:
    return None if switch(value) is None else value


RatioOrOff = Annotated[Annotated[float, Field(gt=1)] | None, BeforeValidator(_off)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, le=1e6)]
Time = Annotated[int, BeforeValidator(_time), PlainSerializer(format_time)]
ConfigPath = Annotated[Path, AfterValidator(_path)]
Band = Annotated[tuple[Positive, Positive], BeforeValidator(_two_corners), AfterValidator(_ascending)]


MAX_NAME = 64


def _plain_name(name: str) -> str:
    if not (0 < len(name) <= MAX_NAME and name[0] != "-" and all(c.isalnum() or c in "_-" for c in name)):
        raise ValueError(f"'{name}' names a folder, so use up to 64 letters, digits, '_' and '-'")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]
SiteName = Annotated[str, Field(max_length=24), AfterValidator(_plain_name)]
Patterns = Annotated[list[str], BeforeValidator(one_or_more), Field(min_length=1)]
