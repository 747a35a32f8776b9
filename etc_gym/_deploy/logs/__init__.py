"""Reading logs: their layout, numbers and times, and files of measurements."""

from etc_gym._deploy.logs import account, columns, dates, spelling, tidying, times
from etc_gym._deploy.logs.measurements import Hints, Measurements, read_measurements
from etc_gym._deploy.logs.sheet import Rows, Sheet, parse, read_text
from etc_gym._deploy.logs.spelling import number

__all__ = [
    "Hints",
    "Measurements",
    "Rows",
    "Sheet",
    "account",
    "columns",
    "dates",
    "number",
    "parse",
    "read_measurements",
    "read_text",
    "spelling",
    "tidying",
    "times",
]
