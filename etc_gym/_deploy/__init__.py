"""The engineer's side: ``Sensor`` and ``RemoteEstimator``, logs and traces, and the C header."""

from etc_gym._deploy.scheme import RemoteEstimator, Sensor

__all__ = ["RemoteEstimator", "Sensor", "firmware", "logs", "scheme"]
