"""The page's address, which holds the view so that it can be loaded again or sent to a colleague."""

import json
import math
from typing import Any

from bokeh.core.properties import String
from bokeh.model import DataModel
from bokeh.models import CustomJS

# A browser allows only so many changes a second, and a key that is held down makes more.
_WRITE = """
clearTimeout(model.timer)
model.timer = setTimeout(() => {
    const url = new URL(location)
    for (const [name, value] of Object.entries(JSON.parse(model.values))) {
        value ? url.searchParams.set(name, value) : url.searchParams.delete(name)
    }
    history.replaceState(null, "", url.href.replaceAll("%3A", ":"))
}, 100)
"""


class AddressValues(DataModel):  # type: ignore[misc]
    """Some of the address's parameters, as JSON."""

    values = String("{}")


class Address:
    """The parameters that the page was `given`, and those that one part of it sets, which holds `model` as a tag."""

    def __init__(self, document: Any) -> None:
        arguments = document.session_context.request.arguments
        self.given: dict[str, str] = {name: values[-1].decode(errors="replace") for name, values in arguments.items()}
        self.model: Any = AddressValues()
        self.model.js_on_change("values", CustomJS(args={"model": self.model}, code=_WRITE))

    def set(self, **values: str) -> None:
        """An empty value is taken out of the address."""
        self.model.values = json.dumps(json.loads(self.model.values) | values)


def number(text: str) -> float:
    """Return the number in a parameter or a box, or NaN."""
    try:
        return value if math.isfinite(value := float(text)) else math.nan
    except ValueError:
        return math.nan


def numbers(text: str, count: int) -> list[float]:
    """Return the numbers in a parameter, which has commas between them; or none unless there are `count`."""
    found = [number(each) for each in text.split(",")]
    return found if len(found) == count and all(map(math.isfinite, found)) else []
