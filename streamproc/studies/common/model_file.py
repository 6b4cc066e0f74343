"""Reading the YAML file of a noise model or a layered earth that `--model` names."""

from pathlib import Path
from typing import TypeVar

from streamproc.errors import UserError
from streamproc.io.yaml_file import YamlFile
from streamproc.options import Options, validate

Model = TypeVar("Model", bound=Options)


def read_model(path: Path, model: type[Model], list_key: str | None = None) -> Model:
    """Return the file's model. A file that is a bare list is the value of `list_key`."""
    file = YamlFile(path)
    is_bare = list_key is not None and isinstance(file.data, list)
    try:
        return validate(model, {list_key: file.data} if is_bare else file.data)
    except UserError as error:
        line = file.line_of(error.place[is_bare:])
        place = [str(path), f"line {line}" if line else "", ".".join(map(str, error.place))]
        raise UserError(f"{', '.join(filter(None, place))}: {error.message}") from None
