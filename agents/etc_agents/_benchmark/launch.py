"""Run jobs on this machine or on a Dask cluster.

Either way each job gets a fresh process with one thread. Global generators are then never shared, so a result
cannot depend on where or in what order its job ran, and a crash takes down nothing else. A process pool such
as loky's would reuse its processes, and fail every waiting job when one of them crashes.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from subprocess import PIPE, STDOUT

from etc_agents._benchmark.jobs import Job, Outcome

MARK = "etc-gym outcome: "
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Outcomes = Generator[tuple[Job, Outcome], None, None]
"""Each job with its outcome, as they finish."""


def run_job(job: Job, running: "set[subprocess.Popen[str]] | None" = None) -> Outcome:
    command = [sys.executable, "-P", "-m", "etc_agents._benchmark.worker"]
    environment = os.environ | _ONE_THREAD | {"PYTHONHASHSEED": "0", "PYTHONIOENCODING": "utf-8"}
    log: deque[str] = deque(maxlen=40)
    with subprocess.Popen(
        command, env=environment, stdin=PIPE, stdout=PIPE, stderr=STDOUT, encoding="utf-8", errors="replace"
    ) as process:
        assert process.stdin and process.stdout  # noqa: PT018
        if running is not None:
            running.add(process)
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(asdict(job)), file=process.stdin, flush=True)
        for line in process.stdout:
            if line.startswith(MARK):
                outcome: Outcome = json.loads(line.removeprefix(MARK))
                return outcome
            log.append(line)
    error = f"the job's process ended with status {process.returncode} and no result"
    return {**job.name, "error": error, "log": "".join(log)}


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
            job = futures[future]
            try:
                outcome: Outcome = future.result()
            except Exception as error:  # such as a job that outlived several workers, or a lost scheduler
                outcome = {**job.name, "error": f"{type(error).__name__}: {error}", "log": ""}
            yield job, outcome
