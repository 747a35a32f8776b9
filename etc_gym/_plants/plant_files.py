"""The entries of a plant file, in each format that engineers save one."""

import io
import json
import logging
import tomllib
import warnings
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from etc_gym._base import Keywords, files, limits, validation

KEYS = ("A", "C", "Q", "R", "x0", "P0", "time", "dt")


def read(path: Path) -> Keywords:
    readers: dict[str, Callable[[bytes], Keywords]] = {".toml": _toml, ".json": _json, ".npz": _npz, ".mat": _mat}
    if path.suffix.lower() not in readers:
        raise ValueError(f"a plant file must end in {', '.join(readers)}; save it as one of those")
    return readers[path.suffix.lower()](files.read_bytes(path))


def _toml(data: bytes) -> Keywords:
    try:
        return tomllib.loads(files.decode(data))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f'not valid TOML: {error}; write each key once, like A = [[1, 1], [0, 1]] or, in quotes, A = "[1 1; 0 1]"'
        ) from None


def _json(data: bytes) -> Keywords:
    try:
        entries = json.loads(files.decode(data), object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f'not valid JSON: {error}; write it like {{"A": [[1, 1], [0, 1]], "C": [1, 0], …}}') from None
    if not isinstance(entries, dict):
        raise ValueError("the file must hold one JSON object with the keys A, C, Q and R")
    return entries


def _without_repeats(pairs: list[tuple[str, Any]]) -> Keywords:
    entries: Keywords = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} is given twice; keep one")
        entries[key] = value
    return entries


def _npz(data: bytes) -> Keywords:
    advice = "save it with numpy.savez(path, A=A, C=C, Q=Q, R=R)"
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise ValueError(f"not a .npz archive; {advice}") from None
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    entries = {}
    for key, name in _wanted(members).items():
        if members[name].file_size > limits.MAX_FILE_BYTES:
            if key == "time":  # a workspace's time axis
                continue
            raise ValueError(f"{name} unpacks to more than {limits.MAX_FILE_BYTES >> 20} MB; reduce the model")
        try:
            entries[key] = np.lib.format.read_array(archive.open(members[name]), allow_pickle=False)
        except Exception as error:  # a damaged archive fails in many ways
            raise ValueError(
                f"{name} is not a plain array, and pickled objects are never loaded ({error}); "
                f"{advice}, with dense arrays of numbers"
            ) from None
    return _from_workspace(entries)


def _mat(data: bytes) -> Keywords:
    from scipy.io import loadmat, whosmat

    advice = "in MATLAB, save('plant.mat', 'A', 'C', 'Q', 'R', '-v7')"
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"a .mat file of version 7.3 (HDF5) cannot be read; {advice}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables that are not the plant's
        try:
            listed = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}  # type: ignore[arg-type]
        except Exception:  # SciPy cannot list a file that holds a MATLAB object, but it can load the rest
            listed = {}
        for key, name in _wanted(listed).items():
            if key not in ("time", "dt"):
                validation.check_size(name, listed[name][0])
        try:
            spellings = {spelling for key in KEYS for spelling in (key, key.lower(), key.upper(), key.title())}
            variables = loadmat(io.BytesIO(data), variable_names=sorted(spellings))  # type: ignore[arg-type]
        except Exception as error:
            raise ValueError(f"not a readable .mat file ({error}); {advice}") from None
    entries = {key: variables[name] for key, name in _wanted(variables).items()}
    if missing := [key for key in "ACQR" if key not in entries]:
        if not listed or any(kind in ("object", "opaque") for _, kind in listed.values()):
            advice = f"an ss object cannot be read, so unpack it with [A, ~, C] = ssdata(sys), then, {advice}"
        elif any(kind == "struct" for _, kind in listed.values()):
            advice = "to save a struct's fields as variables, use save('plant.mat', '-struct', 's')"
        raise ValueError(f"{', '.join(missing)} missing; {advice}")
    return _from_workspace(entries)


def _wanted(names: Iterable[str]) -> dict[str, str]:
    """The variable for each key. A workspace may hold both Q and an unrelated q, so the standard spelling wins."""
    names = list(names)
    found = {key: name for name in names for key in KEYS if name.lower() == key.lower()}
    return found | {key: key for key in KEYS if key in names}


def _from_workspace(entries: Keywords) -> Keywords:
    """Drop a ``time`` or ``dt`` that is just another of the workspace's variables."""
    time = np.asarray(entries.pop("time", 0))
    if time.dtype.kind in "US" and time.size == 1:
        entries["time"] = time.astype(str).item()
    elif entries.pop("dt", None) is not None:
        logging.getLogger("etc_gym").warning(
            "The plant file has dt but no time, so A and Q are taken as discrete. "
            "To have them discretised, save time = 'continuous' with them."
        )
    return entries
