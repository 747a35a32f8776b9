"""Reading a link's trace from what radios and ``ping`` log."""

from etc_gym._deploy.links.reading import read_trace
from etc_gym._deploy.links.records import Empty, LinkTrace, TraceHints

__all__ = ["Empty", "LinkTrace", "TraceHints", "read_trace"]
