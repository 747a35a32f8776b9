"""Run jobs on this machine or on a Dask cluster.

Either way each job gets a fresh process with one thread. Global generators are then never shared, so a result
cannot depend on where or in what order its job ran, and a crash takes down nothing else. A process pool such
as loky's would reuse its processes, and fail every waiting job when one of them crashes.
"""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import IO, TextIO

import psutil

from etc_agents._benchmark.jobs import Job, Outcome
from etc_gym._base import Keywords, files

MARK = "etc-gym outcome: "
TOKEN = "ETC_GYM_JOB"
MOST_LOG = 10 * 2**20
"""Characters of a job's output that are kept."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"), "1")
_POLL = 0.2

Outcomes = Generator[tuple[Job, Outcome], None, None]
"""Each job with its outcome, as they finish."""
LogPath = Callable[[Job], Path]


def run_job(job: Job, log: TextIO, is_cancelled: Callable[[], bool]) -> Outcome:
    command, token = [sys.executable, "-P", "-u", "-m", "etc_agents._benchmark.worker"], uuid.uuid4().hex
    environment = os.environ | _ONE_THREAD | {"PYTHONHASHSEED": "0", "PYTHONIOENCODING": "utf-8", TOKEN: token}
    pipes: Keywords = {"stdin": PIPE, "stdout": PIPE, "stderr": STDOUT, "encoding": "utf-8", "errors": "replace"}
    process = subprocess.Popen(command, env=environment, start_new_session=True, **pipes)
    assert process.stdin and process.stdout  # noqa: PT018
    # What the job has started may hold its output open, so the end of that is never waited for.
    reader = _Reader(process.stdout, log)
    try:
        reader.start()
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(asdict(job)), file=process.stdin, flush=True)
        while reader.is_alive() and process.poll() is None and not is_cancelled():
            reader.join(_POLL)
    finally:
        end_all(process.pid, token)
        process.wait()
        reader.join(5)
        with contextlib.suppress(BrokenPipeError):
            process.stdin.close()
    error = f"the job's process ended with status {process.returncode} and no result"
    return reader.outcome or {**job.name, "error": error, "log": "".join(reader.tail)}


def end_all(leader: int, token: str) -> None:
    """Kill a job's process and all that it started: its group, and any that left the group but kept its token."""
    for each in psutil.process_iter():
        # On macOS, reading the environment of an unrelated process can raise the last two.
        with contextlib.suppress(psutil.Error, OSError, SystemError):
            if each.pid != os.getpid() and each.environ().get(TOKEN) == token:
                each.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


class _Reader(threading.Thread):
    """Copies a job's output to its log, up to the line with its outcome."""

    def __init__(self, output: IO[str], log: TextIO) -> None:
        super().__init__(daemon=True)
        self._output, self._log, self.tail = output, log, deque[str](maxlen=40)
        self.outcome: Outcome | None = None

    def run(self) -> None:
        room = MOST_LOG
        with self._output:
            for line in self._output:
                if line.startswith(MARK):
                    self.outcome = json.loads(line.removeprefix(MARK))
                    return
                self.tail.append(line)
                if room > 0:
                    with contextlib.suppress(OSError, ValueError):  # a log that fails must not cost the result
                        self._log.write(line if len(line) < room else f"{line[:room]}\n[the log is cut here]\n")
                    room -= len(line)


def locally(jobs: Sequence[Job], workers: int, log_path: LogPath) -> Outcomes:
    pool, stopped = ThreadPoolExecutor(workers), threading.Event()

    def run(job: Job) -> Outcome:
        log_path(job).parent.mkdir(exist_ok=True)
        log = log_path(job).open("w", buffering=1, encoding="utf-8")
        try:
            return run_job(job, log, stopped.is_set)
        finally:
            with contextlib.suppress(OSError):
                log.close()

    try:
        futures = {pool.submit(run, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)


def run_on_worker(job: Job) -> tuple[Outcome, str]:
    """Dask cannot stop a running task when its client goes. It only marks it, so the mark is watched."""
    import distributed

    worker, log = distributed.get_worker(), io.StringIO()
    task = worker.state.tasks[worker.get_current_task()]
    return run_job(job, log, lambda: task.state == "cancelled"), log.getvalue()


def on_dask(jobs: Sequence[Job], address: str, log_path: LogPath, say: Callable[[str], None]) -> Outcomes:
    """Dask reruns the jobs of a worker that dies. Results come back over the network, and only this process writes."""
    try:
        import distributed
    except ImportError:
        raise ValueError('--scheduler needs Dask; in the etc-gym checkout, run pip install ".[agents,dask]"') from None
    say(f"Connecting to the scheduler at {address}.")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        raise ValueError(f"no Dask scheduler answers at {address!r}; give its address as tcp://HOST:PORT") from None
    with client:
        waiting, workers = {client.submit(run_on_worker, job, pure=False): job for job in jobs}, -1
        while waiting:
            if client.status == "running" and workers != (workers := len(client.nthreads())):
                idle = f"Waiting for a worker: the scheduler has none. Start one with: dask worker {address}"
                say(f"Waiting for {len(waiting)} job(s) on {workers} worker(s)." if workers else idle)
            time.sleep(_POLL)
            for future in [each for each in waiting if each.done()]:
                job = waiting.pop(future)
                try:
                    outcome, log = future.result()
                except Exception as error:  # such as a job that outlived several workers, or a lost scheduler
                    outcome, log = {**job.name, "error": f"{type(error).__name__}: {error}", "log": ""}, ""
                with contextlib.suppress(OSError):
                    files.write_text(log_path(job), log)
                yield job, outcome
