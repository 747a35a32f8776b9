"""``Sensor`` and ``RemoteEstimator``, and running them over measurements."""

from etc_gym._deploy.scheme.ends import RemoteEstimator, Sensor, first_estimate
from etc_gym._deploy.scheme.misfits import misfits
from etc_gym._deploy.scheme.traces import Trace, replay, simulate_plant
from etc_gym._deploy.scheme.transmitters import (
    ErrorTransmitter,
    PolicyTransmitter,
    ScheduleTransmitter,
    Transmitter,
    threshold_chooser,
)

__all__ = [
    "ErrorTransmitter",
    "PolicyTransmitter",
    "RemoteEstimator",
    "ScheduleTransmitter",
    "Sensor",
    "Trace",
    "Transmitter",
    "first_estimate",
    "misfits",
    "replay",
    "simulate_plant",
    "threshold_chooser",
]
