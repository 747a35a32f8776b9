"""The sensor and the receiver as one C header."""

from etc_gym._deploy.firmware.designs import Design, designs
from etc_gym._deploy.firmware.header import MARK, Header, Sizes
from etc_gym._deploy.firmware.operating_point import operating_point
from etc_gym._deploy.firmware.triggers import TriggerCode, error_code, paper_code

__all__ = ["MARK", "Design", "Header", "Sizes", "TriggerCode", "designs", "error_code", "operating_point", "paper_code"]
