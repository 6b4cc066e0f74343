"""The `response` stage."""

from streamproc.stages.response.stage import Response, ResponseOptions

__all__ = ["Response", "ResponseOptions"]
