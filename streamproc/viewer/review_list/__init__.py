"""The list of picks or events that any page reviews with. Every click, key and verdict carries a row's id."""

from streamproc.viewer.review_list.panel import ReviewList

__all__ = ["ReviewList"]
