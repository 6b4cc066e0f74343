"""Reading a YAML file as people mean it, and finding a key's line for a message.

Scalars follow YAML 1.2: `1e-3` is a number, `NO` is a network and `12:30` is not 750. Codes with a
leading zero, times and all keys stay text, for the options' own types to read.

Values are built from the parser's events as those come, so a limit ends the reading where it is passed.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from streamproc.errors import Place, UserError
from streamproc.text import decode, read_bytes

MAX_BYTES = 4 << 20
MAX_VALUES = 500_000
MAX_ENTRIES = 100_000
"""Of one list or mapping: twice the most channels."""
MAX_NESTED_ENTRIES = 10_000
"""Of one list, that are lists or mappings themselves: the most stages."""
MAX_CHARACTERS = 65_536
"""Of one key or value. Messages quote those, and search for the nearest known word."""
MAX_ALL_CHARACTERS = 16_000_000
"""Of all keys and values, with aliases written out: a channel's id and a number for each of the most values."""
MAX_TAG_CHARACTERS = 1024
"""Of all %TAG directives; a dozen usual ones. libyaml compares each with all the others, and copies it at each use."""
MAX_DEPTH = 32

_LARGE = 32 << 10
"""Characters that PyYAML's own parser reads in half a second at worst. It is the more lenient, and its messages are
the clearer, but libyaml's is twenty times as fast."""
_LARGEST_LENIENT = 1 << 20
"""Room for the most stages, at a line of 100 characters each."""

_NUMBER = re.compile(r"[-+]?(?:(0|[1-9]\d{0,17})|(?:\.\d+|(?:0|[1-9]\d*)(?:\.\d*)?)(?:[eE][-+]?\d+)?)")
"""Its group is an integer's digits."""
_TAG_DIRECTIVE = re.compile(r"%TAG[ \t]+\S+[ \t]+\S+")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels."


_Lines = dict[str | int, tuple[int, "_Lines | None"]]
"""For each entry of a list or a mapping: its line, and those of its own entries."""
_Built = tuple[Any, _Lines | None]
"""A value, and the lines of its entries."""


class _Anchored(NamedTuple):
    built: _Built
    text: str | None
    """A scalar as it is written, for use as a key."""
    values: int
    characters: int
    levels: int


class YamlFile:
    """A parsed YAML file: its `data`, and the line of each key."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = decode(read_bytes(path, MAX_BYTES), path)
        try:
            self.data, self._lines = self._parse(text)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except yaml.YAMLError as error:
            raise UserError(f"{path}: not valid YAML: {str(error).splitlines()[0]}.") from None
        del self._next  # A parser cannot be copied, or sent to a worker.

    def line_of(self, place: Place) -> int | None:
        """The line of this place, or of the nearest one above it that the file has."""
        line, lines = None, self._lines
        for key in place:
            if not lines or key not in lines:
                break
            line, lines = lines[key]
        return line

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> UserError:
        mark = error.problem_mark
        line = f", line {mark.line + 1}" if mark else ""
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and may meet a limit of its own first.
            return UserError(f"{self.path}{line}: {_TOO_DEEP}")
        context = f" {error.context} from line {error.context_mark.line + 1}," if error.context_mark else ""
        if mark and text[mark.index : mark.index + 1] == "\t":
            mend = "Use spaces, not tabs."
        elif "alias" in f"{error.context} {error.problem}":
            mend = "Put quotes around a pattern that begins with *."
        else:
            mend = "Check the indentation, brackets and quotes."
        return UserError(f"{self.path}{line}: not valid YAML:{context} {error.problem}. {mend}")

    def _fault(self, event: Any, message: str) -> UserError:
        return UserError(f"{self.path}, line {event.start_mark.line + 1}: {message}")

    def _parse(self, text: str) -> _Built:
        if sum(map(len, _TAG_DIRECTIVE.findall(text))) > MAX_TAG_CHARACTERS:
            limit = f"the limit of {MAX_TAG_CHARACTERS:,} characters"
            raise UserError(f"{self.path}: its %TAG directives are longer than {limit}. Remove them: tags are ignored.")
        if len(text) > _LARGE and yaml.__with_libyaml__:
            try:
                return self._document(yaml.CBaseLoader(text))
            except yaml.MarkedYAMLError as error:
                if error.problem != "found unexpected ':'":  # libyaml alone refuses `{band:[1, 3]}`.
                    raise
                if len(text) > _LARGEST_LENIENT:
                    line = error.problem_mark.line + 1 if error.problem_mark else 1
                    raise UserError(f"{self.path}, line {line}: put a space after each key's colon.") from None
        return self._document(yaml.BaseLoader(text))

    def _document(self, parser: Any) -> _Built:
        self._next: Callable[[], Any] = parser.get_event
        self._anchors: dict[str, _Anchored | None] = {}
        """None while the anchor's value is being read."""
        self._values = self._characters = self._deepest = 0
        self._next()  # The stream's start.
        if isinstance(self._next(), yaml.StreamEndEvent):
            return None, None
        built = self._value(self._next(), 0)
        self._next()  # The document's end.
        if not isinstance(following := self._next(), yaml.StreamEndEvent):
            raise self._fault(following, "not valid YAML: expected a single document. Remove this '---'.")
        return built

    def _value(self, event: Any, depth: int) -> _Built:
        if event.anchor is None:
            return self._written_out(event, depth)
        if isinstance(event, yaml.AliasEvent):
            anchored = self._alias(event)
            self._count(event, anchored.values, depth + anchored.levels)
            return anchored.built
        return self._anchor(event, depth).built

    def _alias(self, event: Any) -> _Anchored:
        if event.anchor not in self._anchors:
            mend = "Put quotes around a pattern that begins with *."
            raise self._fault(event, f"not valid YAML: found undefined alias '{event.anchor}'. {mend}")
        if (anchored := self._anchors[event.anchor]) is None:  # It holds itself.
            raise self._fault(event, _TOO_DEEP)
        self._count_characters(event, anchored.characters)
        return anchored

    def _anchor(self, event: Any, depth: int) -> _Anchored:
        if event.anchor in self._anchors:
            raise self._fault(event, f"not valid YAML: the anchor '{event.anchor}' is repeated. Rename one.")
        self._anchors[event.anchor] = None
        values, characters, deepest, self._deepest = self._values, self._characters, self._deepest, depth
        built = self._written_out(event, depth)
        text = getattr(event, "value", None)
        anchored = _Anchored(built, text, self._values - values, self._characters - characters, self._deepest - depth)
        self._anchors[event.anchor], self._deepest = anchored, max(deepest, self._deepest)
        return anchored

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._fault(event, f"more than the limit of {MAX_VALUES} values, with aliases written out.")
        if depth > self._deepest:
            if depth > MAX_DEPTH:
                raise self._fault(event, _TOO_DEEP)
            self._deepest = depth

    def _count_characters(self, event: Any, characters: int) -> None:
        self._characters += characters
        if self._characters > MAX_ALL_CHARACTERS:
            limit = f"the limit of {MAX_ALL_CHARACTERS:,} characters"
            raise self._fault(event, f"more than {limit}, with aliases written out.")

    def _written_out(self, event: Any, depth: int) -> _Built:
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            return self._text(event) if event.style else _plain_scalar(self._text(event)), None
        return self._list(event, depth) if isinstance(event, yaml.SequenceStartEvent) else self._mapping(event, depth)

    def _text(self, event: Any) -> str:
        text: str = event.value
        if len(text) > MAX_CHARACTERS:
            raise self._fault(event, f"a key or value is longer than the limit of {MAX_CHARACTERS:,} characters.")
        self._count_characters(event, len(text))
        return text

    def _list(self, start: Any, depth: int) -> _Built:
        items: list[Any] = []
        lines: _Lines = {}
        nested = 0
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            if len(items) == MAX_ENTRIES:
                raise self._fault(start, f"this list is longer than the limit of {MAX_ENTRIES:,} entries.")
            item, inner = self._value(event, depth + 1)
            if (nested := nested + (inner is not None)) > MAX_NESTED_ENTRIES:
                message = f"this list holds more than the limit of {MAX_NESTED_ENTRIES:,} mappings or lists."
                raise self._fault(start, message)
            lines[len(items)] = event.start_mark.line + 1, inner
            items.append(item)
        return items, lines

    def _mapping(self, start: Any, depth: int) -> _Built:
        own: dict[str, Any] = {}
        lines: _Lines = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            if len(own) == MAX_ENTRIES:
                raise self._fault(start, f"this mapping has more than the limit of {MAX_ENTRIES:,} keys.")
            if (key := self._key(event, depth + 1)) in own:
                raise self._fault(event, f"the key '{key}' is repeated from line {lines[key][0]}. Keep one.")
            own[key], inner = self._value(self._next(), depth + 1)
            lines[key] = event.start_mark.line + 1, inner
        if "<<" not in own:
            return own, lines
        merged, whole = own.pop("<<"), dict[str, Any]()
        for defaults in reversed(merged) if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self._fault(start, "'<<' can only merge mappings.")
            whole |= defaults
        return whole | own, lines

    def _key(self, event: Any, depth: int) -> str:
        if event.anchor is None:
            key = self._text(event) if isinstance(event, yaml.ScalarEvent) else None
        else:
            key = (self._alias(event) if isinstance(event, yaml.AliasEvent) else self._anchor(event, depth)).text
        if key is None:
            raise self._fault(event, "a key must be a plain word.")
        return key


def _plain_scalar(text: str) -> Any:
    if number := _NUMBER.fullmatch(text):
        return int(text) if number[1] else float(text)
    return _WORDS.get(text.lower(), text)
