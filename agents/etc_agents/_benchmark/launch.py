"""Run jobs on this machine or on a Dask cluster.

Either way a job runs in a process with one thread, and a crash takes down nothing else. A process pool such as loky's
would fail every waiting job when one of them crashes.

The process is a fresh one, so that global generators are never shared, and a result cannot depend on where or in what
order its job ran. Our own agents in JAX use no global state, and take longer to compile than to train. So on this
machine, the seeds of one such agent on one task follow each other in a process.
"""

import contextlib
import io
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, replace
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
_MOST_JOBS = 25
"""In one process. What JAX has compiled is never freed, and a job may add to it."""

Outcomes = Generator[tuple[Job, Outcome], None, None]
"""Each job with its outcome, as they finish."""
LogPath = Callable[[Job], Path]


class Worker:
    """Runs one job at a time, and keeps its process for the next job where the two may share it."""

    def __init__(self) -> None:
        self._process: _Process | None = None

    def run(self, job: Job, log: TextIO, is_cancelled: Callable[[], bool]) -> Outcome:
        if self._process is None or not self._process.can_run(job):
            self.close()
            self._process = _Process()
        return self._process.run(job, log, is_cancelled)

    def close(self) -> None:
        if self._process is not None:
            self._process.end()


class _Process:
    """A running ``worker.py``. It ends with its job, unless that is a compiled baseline's and succeeds in silence."""

    def __init__(self) -> None:
        self._token = uuid.uuid4().hex
        self._finished: list[Job] = []
        self._has_ended = False
        command = [sys.executable, "-P", "-u", "-m", "etc_agents._benchmark.worker"]
        settings = {"PYTHONHASHSEED": "0", "PYTHONIOENCODING": "utf-8", TOKEN: self._token}
        pipes: Keywords = {"stdin": PIPE, "stdout": PIPE, "stderr": STDOUT, "encoding": "utf-8", "errors": "replace"}
        self._child = subprocess.Popen(
            command, env=os.environ | _ONE_THREAD | settings, start_new_session=True, **pipes
        )
        assert self._child.stdin and self._child.stdout  # noqa: PT018
        self._input = self._child.stdin
        self._output = self._child.stdout
        self._reader: _Reader | None = None

    def can_run(self, job: Job) -> bool:
        has_room = self._child.poll() is None and len(self._finished) < _MOST_JOBS
        return has_room and all(replace(each, seed=job.seed) == job for each in self._finished)

    def run(self, job: Job, log: TextIO, is_cancelled: Callable[[], bool]) -> Outcome:
        reader = self._reader = _Reader(self._output, log)
        try:
            reader.start()
            with contextlib.suppress(BrokenPipeError):
                print(json.dumps(asdict(job)), file=self._input, flush=True)
            # What the job has started may hold its output open, so the end of that is never waited for.
            while reader.is_alive() and self._child.poll() is None and not is_cancelled():
                reader.join(_POLL)
        finally:
            # Some warnings are given once in a process, so after one the next job would lose its own.
            is_clean = reader.outcome and "error" not in reader.outcome and not reader.has_printed
            if job.is_compiled_baseline and is_clean:
                self._finished.append(job)
            else:
                self.end()
        error = f"the job's process ended with status {self._child.returncode} and no result"
        return reader.outcome or {**job.name, "error": error, "log": "".join(reader.tail)}

    def end(self) -> None:
        if self._has_ended:  # by now another process may have its number
            return
        self._has_ended = True
        end_all(self._child.pid, self._token)
        self._child.wait()
        with contextlib.suppress(BrokenPipeError):
            self._input.close()
        if self._reader is not None:
            self._reader.join(5)
            if not self._reader.is_alive():  # closing would wait for its read
                self._output.close()


def run_job(job: Job, log: TextIO, is_cancelled: Callable[[], bool]) -> Outcome:
    """Run the job in a fresh process."""
    with contextlib.closing(Worker()) as worker:
        return worker.run(job, log, is_cancelled)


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
        self.has_printed = False

    def run(self) -> None:
        room = MOST_LOG
        for line in self._output:
            if line.startswith(MARK):
                self.outcome = json.loads(line.removeprefix(MARK))
                return
            self.tail.append(line)
            self.has_printed |= not line.isspace()
            if room > 0:
                with contextlib.suppress(OSError, ValueError):  # a log that fails must not cost the result
                    self._log.write(line if len(line) < room else f"{line[:room]}\n[the log is cut here]\n")
                room -= len(line)


def locally(jobs: Sequence[Job], workers: int, log_path: LogPath) -> Outcomes:
    pool = ThreadPoolExecutor(workers)
    stopped = threading.Event()
    idle = queue.LifoQueue[Worker]()  # the worker that finished last is the likeliest to suit the next job
    for _ in range(workers):
        idle.put(Worker())

    def run(job: Job) -> Outcome:
        log_path(job).parent.mkdir(exist_ok=True)
        log = log_path(job).open("w", buffering=1, encoding="utf-8")
        worker = idle.get()
        try:
            return worker.run(job, log, stopped.is_set)
        finally:
            idle.put(worker)
            with contextlib.suppress(OSError):
                log.close()

    try:
        futures = {pool.submit(run, job): job for job in _seeds_together(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().close()


def _seeds_together(jobs: Sequence[Job]) -> list[Job]:
    """The jobs in their order, except that those which may share a process follow the first of them."""
    groups: dict[tuple[str, str, int | None], list[Job]] = {}
    for job in jobs:
        groups.setdefault((job.agent, job.task, None if job.is_compiled_baseline else job.seed), []).append(job)
    return [job for group in groups.values() for job in group]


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
