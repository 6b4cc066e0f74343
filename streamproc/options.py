"""The base of every typed part of the configuration, and the value types they share."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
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

from streamproc.errors import UserError, suggestion
from streamproc.times import EARLIEST, LATEST, format_time, parse_time


class Options(BaseModel):
    """A mapping in the configuration. Each field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _settle_keys(cls, data: Any) -> Any:
        """Keys, and words from a fixed choice, may be in any letter case."""
        if not isinstance(data, dict):
            return data
        settled = {}
        for key, value in data.items():
            if (name := str(key).lower()) not in cls.model_fields or name in settled:
                hint = (
                    "Write decimals with a point, not a comma."
                    if name.isdigit()
                    else suggestion(name, cls.model_fields)
                )
                context = {"key": str(key), "hint": "It is repeated." if name in settled else hint}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'. {hint}", context)
            is_choice = isinstance(value, str) and _is_choice(cls.model_fields[name].annotation)
            settled[name] = value.lower() if is_choice else value
        return settled


def _is_choice(annotation: Any) -> bool:
    return get_origin(annotation) is Literal or any(map(_is_choice, get_args(annotation)))


Model = TypeVar("Model", bound=Options)


def validate(model: type[Model], data: object, folder: Path = Path()) -> Model:
    """Check data against a model. Relative paths start at `folder`. The first fault is a UserError."""
    try:
        return model.model_validate(data, context=folder)
    except ValidationError as error:
        raise _explain(error.errors()[0]) from None


def _explain(fault: ErrorDetails) -> UserError:
    place = [part for part in fault["loc"] if part != "[key]"]
    if fault["type"] == "unknown_key":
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
    """Lets a list of one be written without brackets."""
    return [value] if isinstance(value, str | Path) else value


def switch(value: object) -> object:
    """Lets a group of options be `true` (its defaults) or `false` (off)."""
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


def _plain_name(name: str) -> str:
    if not (0 < len(name) <= 64 and name[0] != "-" and all(c.isalnum() or c in "_-" for c in name)):
        raise ValueError(f"'{name}' names a folder, so use up to 64 letters, digits, '_' and '-'")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]
Patterns = Annotated[list[str], BeforeValidator(one_or_more), Field(min_length=1)]
