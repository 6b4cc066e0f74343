"""Secrets. The configuration names an environment variable, so that no page, log or `run.json` can hold the value."""

import os
import re
from typing import Annotated

from pydantic import AfterValidator

from streamproc.errors import UserError


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):  # It may be the secret itself, so it is not shown.
        raise ValueError("give the name of an environment variable, without '$', and put the secret in that variable")
    return name


Variable = Annotated[str, AfterValidator(_variable)]


def read_secret(variable: str, key: str) -> str:
    """Return the value of an environment variable. `key` is the option that names it, for the error."""
    if not (value := os.environ.get(variable, "").strip()):
        raise UserError("the environment variable that this names is not set. Set it, and start again.", key)
    return value
