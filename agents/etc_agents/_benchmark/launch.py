"""Run jobs on this machine or on a Dask cluster.

Either way each job gets a fresh process with one thread. Global generators are then never shared, so a result
cannot depend on where or in what order its job ran, and a crash takes down nothing else.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

MARK = "etc-gym outcome: "
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Job = dict[str, Any]
Outcomes = Generator[tuple[Job, dict[str, Any]], None, None]
"""Each job with its result, or with an ``error``, as they finish."""


def run_job(job: Job, running: "set[subprocess.Popen[str]] | None" = None) -> dict[str, Any]:
    command = [sys.executable, "-P", "-m", "etc_agents._benchmark.worker"]
    environment = os.environ | _ONE_THREAD | {"PYTHONHASHSEED": "0", "PYTHONIOENCODING": "utf-8"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    log: deque[str] = deque(maxlen=40)
    with subprocess.Popen(command, env=environment, encoding="utf-8", errors="replace", **pipes) as process:
        assert process.stdin and process.stdout  # noqa: PT018
        if running is not None:
            running.add(process)
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(job), file=process.stdin, flush=True)
        for line in process.stdout:
            if line.startswith(MARK):
                return dict(json.loads(line.removeprefix(MARK)))
            log.append(line)
    return {"error": f"the job's process ended with status {process.returncode} and no result", "log": "".join(log)}


def locally(jobs: Sequence[Job], workers: int) -> Outcomes:
    running: set[subprocess.Popen[str]] = set()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(run_job, job, running): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in list(running):
            process.kill()


def on_dask(jobs: Sequence[Job], address: str) -> Outcomes:
    """Dask reruns the jobs of a worker that dies. Results come back over the network, and only this process writes."""
    try:
        import distributed
    except ImportError:
        raise ValueError('--scheduler needs Dask; in the etc-gym checkout, run pip install ".[agents,dask]"') from None
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        raise ValueError(f"no Dask scheduler answers at {address!r}; give its address as tcp://HOST:PORT") from None
    with client:
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a job that outlived several workers, or a lost scheduler
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield futures[future], outcome
