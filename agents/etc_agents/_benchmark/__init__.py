"""The benchmark's protocol, its jobs and their stored results."""

from etc_agents._benchmark import launch, protocol, results
from etc_agents._benchmark.jobs import Failure, Job
from etc_agents._benchmark.results import GATHERED, PUBLISHED, Results
from etc_agents._benchmark.runner import Request

__all__ = [
    "GATHERED",
    "PUBLISHED",
    "Failure",
    "Job",
    "Request",
    "Results",
    "checkpoints",
    "intervals",
    "launch",
    "protocol",
    "results",
]
