"""Finding and importing plugins, and turning their faults into messages that name them."""

import inspect
import sys
import traceback
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal

from streamproc.errors import UserError, listing

Kind = Literal["format", "source"]


class ContractError(Exception):
    """A plugin's breach of its contract. The message goes on from the plugin's name, as in "returned no rate"."""


@dataclass(frozen=True)
class Plugin:
    """A name in one of the entry point groups. It can be used only if exactly one package claims it."""

    kind: Kind
    name: str
    entries: tuple[EntryPoint, ...]

    def __str__(self) -> str:
        packages = sorted(entry.dist.name if entry.dist else entry.module for entry in self.entries)
        return f"{self.kind} plugin '{self.name}' ({listing(packages)})"

    @property
    def clash(self) -> str:
        """The message for a plugin whose name is that of a built-in."""
        return f"The {self} is not used: a built-in {self.kind} has that name. Rename its entry point."

    def load(self, base: type) -> Any:
        """Import the plugin's class, which must be a complete subclass of `base`."""
        with self.blamed():
            if len(self.entries) > 1:
                raise ContractError("is in more than one package")
        with self.blamed("when it was imported"):
            found = self.entries[0].load()
        with self.blamed():
            if not (inspect.isclass(found) and issubclass(found, base)):
                raise ContractError(f"is not a subclass of streamproc.{base.__name__}")
            if missing := sorted(getattr(found, "__abstractmethods__", ())):
                raise ContractError(f"does not define {listing(missing)}")
        return found

    @contextmanager
    def blamed(self, when: str = "") -> Iterator[None]:
        """Turn whatever is raised inside into a UserError that names the plugin. `when` is like "on FILE"."""
        when, mend = f" {when}".rstrip(), "Mend or uninstall it."
        try:
            yield
        except UserError as error:
            raise UserError(f"the {self}{when}: {error.message}", *error.place) from error
        except ContractError as error:
            raise UserError(f"the {self}{f',{when},' if when else ''} {error}. {mend}") from None
        except (Exception, SystemExit) as error:
            raise UserError(f"the {self} failed{when}: {self._describe(error)}.") from error

    def _describe(self, error: BaseException) -> str:
        """Return the exception on one line, with the last line of the plugin's own package that it passed."""
        package = self.entries[0].module.partition(".")[0]
        places = [
            f" ({Path(frame.f_code.co_filename).name}, line {line})"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] == package
        ]
        text = " ".join(str(error).split()).rstrip(".")[:300]
        return f"{type(error).__name__}{': ' if text else ''}{text}{places[-1] if places else ''}"


def installed(kind: Kind) -> Mapping[str, Plugin]:
    """Return the plugins of this kind by their names, in lower case and in order. None is imported."""
    return _scan(kind, tuple(sys.path))


@lru_cache(2)
def _scan(kind: Kind, _search_path: tuple[str, ...]) -> Mapping[str, Plugin]:
    """Read every installed package's metadata, which is too slow to do for each file."""
    claims = defaultdict(list)
    for entry in entry_points(group=f"streamproc.{kind}s"):
        claims[entry.name.lower()].append(entry)
    return {name: Plugin(kind, name, tuple(claims[name])) for name in sorted(claims)}
