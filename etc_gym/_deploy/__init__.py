"""The engineer's side: ``Sensor`` and ``RemoteEstimator``, logs and traces, the error trigger, and the C header."""

from etc_gym._deploy.scheme import RemoteEstimator, Sensor
from etc_gym._deploy.trigger import ErrorTrigger, error_trigger

__all__ = [
    "ErrorTrigger",
    "RemoteEstimator",
    "Sensor",
    "error_trigger",
    "firmware",
    "links",
    "logs",
    "scheme",
    "trigger",
]
