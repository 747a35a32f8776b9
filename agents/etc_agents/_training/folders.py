"""What run folders and benchmark folders share: one writer at a time, versioned JSON, and arrays."""

import errno
import json
import signal
import threading
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from etc_gym._base import Array, files
from etc_gym._console import shell


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, and clear away what a killed writer left half done. The lock dies with the process."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"another process is writing to {folder}; wait for it, or use another folder") from None
    with held:
        for partial in (*folder.glob(files.PARTIAL), *folder.glob(f"jobs/{files.PARTIAL}")):
            partial.unlink()
        yield


def write_unless_held(path: Path, write: Callable[[Path], None], last: bool = True) -> None:
    """Windows cannot replace a file that a spreadsheet or a viewer has open, and that must not end a long run.

    Such a write is dropped, or goes to a file beside it if it is the ``last``.
    """
    try:
        write(path)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY) or not path.exists():
            raise
        if last:
            write(other := path.with_stem(f"{path.stem}-new"))
        outcome = f"the new one is {other}" if last else "it will be written later"
        shell.warn(f"Warning: {path} cannot be replaced, perhaps as another program has it open; {outcome}.")


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the end. In the middle of a ZIP member it would come out as an error of ``zipfile``."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            signal.raise_signal(signal.SIGINT)


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """An ``.npz`` file with no pickle.

    ``numpy.savez`` takes names as keywords, so it fails on an array called "file", and on NumPy 2.0 it would
    store ``allow_pickle=False`` as one more array.
    """
    with uninterrupted(), files.atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    try:
        data: dict[str, Any] = json.loads(files.decode(path.read_bytes()))
        version = data["format_version"]
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} is damaged, or was not written by etc-gym: it is not JSON with a format_version"
        ) from None
    if version not in range(1, newest + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this etc-gym reads up to {newest}; upgrade etc-gym"
        )
    return data
