"""Reading a YAML file as people mean it, and finding a key's line for a message.

Scalars follow YAML 1.2: `1e-3` is a number, `NO` is a network and `12:30` is not 750. Codes with a
leading zero, times and all keys stay text, for the options' own types to read.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from streamproc.errors import Place, UserError
from streamproc.text import decode, read_bytes

MAX_BYTES = 4 << 20
MAX_VALUES = 500_000
MAX_DEPTH = 32

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_FLOAT = re.compile(r"[-+]?(\.\d+|(0|[1-9]\d*)(\.\d*)?)([eE][-+]?\d+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class YamlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Place, int] = {}
        self._values = 0
        text = decode(read_bytes(path, MAX_BYTES), path)
        try:
            root = yaml.compose(text, yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except yaml.YAMLError as error:
            raise UserError(f"{path}: not valid YAML: {str(error).splitlines()[0]}.") from None
        except RecursionError:
            raise UserError(f"{path}: nested deeper than the limit of {MAX_DEPTH} levels.") from None
        self.data = None if root is None else self._build(root, ())

    def line_of(self, place: Place) -> int | None:
        """The line of this place, or of the nearest one above it that the file has."""
        return next((self._lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self._lines), None)

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> UserError:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        context = f" {error.context} from line {error.context_mark.line + 1}," if error.context_mark else ""
        if "'\\t'" in str(error.problem):
            mend = "Use spaces, not tabs."
        elif "alias" in f"{error.context} {error.problem}":
            mend = "Put quotes around a pattern that begins with *."
        else:
            mend = "Check the indentation, brackets and quotes."
        return UserError(f"{self.path}{line}: not valid YAML:{context} {error.problem}. {mend}")

    def _fault(self, node: yaml.Node, message: str) -> UserError:
        return UserError(f"{self.path}, line {node.start_mark.line + 1}: {message}")

    def _build(self, node: yaml.Node, place: Place) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._fault(node, f"more than the limit of {MAX_VALUES} values, with aliases written out.")
        if len(place) > MAX_DEPTH:
            raise self._fault(node, f"nested deeper than the limit of {MAX_DEPTH} levels.")
        self._lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*place, position)) for position, item in enumerate(node.value)]
        return node.value if getattr(node, "style", None) else _plain_scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._fault(key, "a key must be a plain word.")
            if key.value in own:
                first = self._lines[*place, key.value]
                raise self._fault(key, f"the key '{key.value}' is repeated from line {first}. Keep one.")
            self._lines[*place, key.value] = key.start_mark.line + 1
            own[key.value] = self._build(value, (*place, key.value))
        merged = own.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self._fault(node, "'<<' can only merge mappings.")
            own = defaults | own
        return own


def _plain_scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)
