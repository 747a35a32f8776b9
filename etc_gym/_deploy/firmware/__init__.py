"""The sensor and the receiver as one C header."""

from etc_gym._deploy.firmware.designs import Design, designs
from etc_gym._deploy.firmware.header import MARK, Header, Sizes

__all__ = ["MARK", "Design", "Header", "Sizes", "designs"]
