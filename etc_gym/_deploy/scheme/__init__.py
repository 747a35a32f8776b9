"""``Sensor`` and ``RemoteEstimator``, and running them over measurements."""

from etc_gym._deploy.scheme.ends import RemoteEstimator, Sensor, first_estimate
from etc_gym._deploy.scheme.links import ChannelLink, Link, LossyLink, following
from etc_gym._deploy.scheme.misfits import misfits
from etc_gym._deploy.scheme.traces import Trace, replay, simulate_plant

__all__ = [
    "ChannelLink",
    "Link",
    "LossyLink",
    "RemoteEstimator",
    "Sensor",
    "Trace",
    "first_estimate",
    "following",
    "misfits",
    "replay",
    "simulate_plant",
]
