"""Reading files of measurements."""

from etc_gym._deploy.logs.measurements import Hints, Measurements, read_measurements
from etc_gym._deploy.logs.spelling import number

__all__ = ["Hints", "Measurements", "number", "read_measurements"]
