"""Reading files of measurements."""

from etc_gym._logs.measurements import Measurements, Reading, read_measurements
from etc_gym._logs.spelling import number

__all__ = ["Measurements", "Reading", "number", "read_measurements"]
