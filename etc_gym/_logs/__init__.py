"""Reading files of measurements."""

from etc_gym._logs.measurements import read_measurements
from etc_gym._logs.spelling import number

__all__ = ["number", "read_measurements"]
