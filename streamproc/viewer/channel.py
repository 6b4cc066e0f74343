"""The link between the two halves of a part of the page that is plain HTML: its Python, and its custom element."""

import getpass
import json
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any

from bokeh.core.properties import String
from bokeh.model import DataModel
from bokeh.models import CustomJS, Div

from streamproc.errors import UserError, log
from streamproc.viewer.drawing import sentence

Request = Mapping[str, Any]

_LONGEST_NAME = 80


class ChannelModel(DataModel):  # type: ignore[misc]
    """JSON between the halves. The browser sets `request`, and the server sets `state` and then `answer`."""

    request, state, answer = String(""), String(""), String("")


class Channel:
    """One part's link. Its `package` has the files `stem`.mjs and `stem`.html, and `on_request` must `answer`.

    The package's other scripts are put before that one, so that it can use their names.
    """

    def __init__(self, document: Any, package: str, stem: str, on_request: Callable[[Request], None]) -> None:
        self.model: Any = ChannelModel()
        self.model.on_change("request", lambda attr, old, new: self._take(on_request, json.loads(new)))
        others = (
            each for each in files(package).iterdir() if each.name.endswith(".mjs") and each.name != f"{stem}.mjs"
        )
        shared = "".join(each.read_text("utf-8") for each in (files("streamproc.viewer") / "channel.mjs", *others))
        code, markup = (files(package).joinpath(f"{stem}.{kind}").read_text("utf-8") for kind in ("mjs", "html"))
        document.js_on_event("document_ready", CustomJS(args={"markup": markup}, code=shared + code, module=True))

    def element(self, tag: str, **options: Any) -> Any:
        """Return a Div that holds a custom element, which is given this channel."""
        return Div(
            text=f'<{tag} channel="{self.model.id}"></{tag}>', disable_math=True, sizing_mode="stretch_width", margin=0,
            stylesheets=[".bk-clearfix { display: block !important; width: 100%; }"], **options,
        )  # fmt: skip

    def _take(self, on_request: Callable[[Request], None], request: Request) -> None:
        try:
            on_request(request)
        except UserError as error:
            self.refuse(request, error.message)
        except Exception as error:  # Bokeh would only log it, and the analyst would wait.
            log.exception(f"The viewer failed to {request.get('do')}.")
            self.refuse(request, f"streamproc failed: {error!r}.")

    def send(self, state: Mapping[str, Any]) -> None:
        self.model.state = json.dumps(state)

    def answer(self, request: Request, found: object) -> None:
        self.model.answer = json.dumps({"found": found, "number": request["number"]})

    def refuse(self, request: Request, message: str) -> None:
        self.model.answer = json.dumps({"error": sentence(message), "number": request["number"]})


def analyst_of(request: Request) -> str:
    return str(request["analyst"]).strip()[:_LONGEST_NAME] or user_name()


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return ""
