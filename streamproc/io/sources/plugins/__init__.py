"""File formats and sources from other packages, through the entry points `streamproc.formats` and `streamproc.sources`.

`contract` is what a plugin is written against, and is public. The other modules find plugins, check what they return,
and adapt them to the `Recording` and `Source` that the built-in ones are.
"""
