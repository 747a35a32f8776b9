"""The named entries of a user's file, in each format that engineers save one."""

import difflib
import io
import json
import logging
import re
import tomllib
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etc_gym._base import files, limits, octave, validation
from etc_gym._base.types import Keywords

UNREADABLE = "[not an array of numbers, or too large]"
"""Stands for such a variable under a common key, so that the reader can say that it does not fit."""


class Workspace(dict[str, object]):
    """From a file that may hold any other variables, of which only the layout's keys are read."""

    def __init__(self, variables: Iterable[str]) -> None:
        super().__init__()
        self.variables = list(variables)


@dataclass(frozen=True)
class Layout:
    """What one kind of file holds."""

    name: str
    keys: tuple[str, ...]
    required: tuple[str, ...]
    common: tuple[str, ...] = ()
    """Keys that a workspace may well use for something else, of any size."""
    lookalikes: tuple[tuple[str, str], ...] = ()
    """Keys, each with a pattern for the other names that people give it, in lower case and with no underscore."""
    example: str = ""
    """A line of TOML, for a file whose required key holds no matrix."""


def read(path: Path, layout: Layout) -> object:
    """A mapping by key or, from JSON, whatever the file holds."""
    found = read_quietly(path, layout)
    if isinstance(found, Workspace):
        _point_out_lookalikes(found, layout)
    return found


def _point_out_lookalikes(found: Workspace, layout: Layout) -> None:
    used, patterns = {name.lower() for name in found}, dict(layout.lookalikes)
    for key in (each for each in layout.keys if each not in found):
        for name in (each for each in found.variables if each.lower() not in used):
            plain = name.lower().replace("_", "")
            is_slip = len(key) > 3 and difflib.SequenceMatcher(None, plain, key.lower()).ratio() >= 0.8
            if is_slip or (len(key) > 1 and plain == key.lower()) or re.fullmatch(patterns.get(key, "$."), plain):
                cure = "save delivery = 1 - loss" if key == "delivery" and not is_slip else f"save it as {key}"
                logging.getLogger("etc_gym").warning(
                    "The %s file has no %s, and its variable %r is not read. If that is meant, %s.",
                    *(layout.name, key, name[:60], cure),
                )


def read_quietly(path: Path, layout: Layout) -> object:
    readers = {".toml": _toml, ".json": _json, ".npz": _npz, ".mat": _mat}
    data = files.read_bytes(path) if path.suffix.lower() in readers or path.is_file() else b""
    if path.suffix.lower() not in (".toml", ".json") and octave.is_text(data):  # it adds no extension by itself
        return _octave(data, layout)
    if path.suffix.lower() not in readers:
        raise ValueError(f"a {layout.name} file must end in {', '.join(readers)}; save it as one of those")
    return readers[path.suffix.lower()](data, layout)


def by_standard_key(given: Mapping[str, object], keys: Iterable[str], ignored: Iterable[str] = ()) -> Keywords:
    """The entries under the standard spelling of their keys, which may be in either case. ``None`` is no entry."""
    keys = list(keys)
    standard = {key.lower(): key for key in (*keys, *ignored)}
    entries: Keywords = {}
    for spelling, value in given.items():
        key = standard.get(str(spelling).strip().lower())
        if key is None:
            if isinstance(value, Mapping):
                raise ValueError(f"unknown key {spelling!r}, which holds a table; put its entries at the top level")
            raise validation.unknown("key", spelling, standard.values())
        if key in entries:
            raise ValueError(f"{key} is given twice, in different spellings; keep one")
        if key in keys and value is not None:
            entries[key] = value
    return entries


def check_version(version: object, newest: int) -> None:
    if not any(version in (each, str(each)) for each in range(1, newest + 1)):
        raise ValueError(f"format_version is {version!r}, and this etc-gym reads up to {newest}; upgrade etc-gym")


def _text(data: bytes, layout: Layout) -> str:
    """Parsing a vast matrix takes far longer than a look at its first row, which is enough to refuse it."""
    text, keys = files.decode(data), "|".join(key for key in layout.keys if key not in layout.common)
    start = rf"""(?:^|[{{,])[ \t]*["']?({keys})["']?\s*[=:]\s*(?=["'\[])(["']*)[\s\[]*"""
    for match in re.finditer(start + r"""([^\];"']*)""", text, re.IGNORECASE | re.MULTILINE):
        key, opening, row = match.groups()
        row = row.lstrip().partition("\n")[0] if opening else re.sub("#.*", "", row)
        if row.count(",") >= limits.MAX_DIMENSION or opening:
            validation.check_size(f"a row of {key}", (1, len(row.replace(",", " ").split())))
    return text


def _octave(data: bytes, layout: Layout) -> object:
    found = Workspace(variables := octave.variables(files.decode(data)))
    for key, name in _wanted(variables, layout).items():
        try:
            found[key] = octave.value(name, variables[name])
        except ValueError:
            if key not in layout.common:
                raise
            found[key] = UNREADABLE
    return found


def _toml(data: bytes, layout: Layout) -> object:
    try:
        return tomllib.loads(_text(data, layout))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        key = layout.required[0]
        example = layout.example or f'{key} = [[1, 0], [0, 1]] or, in quotes, {key} = "[1 0; 0 1]"'
        raise ValueError(f"not valid TOML: {error}; write each key once, like {example}") from None


def _json(data: bytes, layout: Layout) -> object:
    try:
        return json.loads(_text(data, layout), object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        value = "…" if layout.example else "[[1, 0], [0, 1]]"
        example = f'{{"{layout.required[0]}": {value}, …}}'
        raise ValueError(f"not valid JSON: {error}; write it like {example}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> Keywords:
    entries: Keywords = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} is given twice; keep one")
        entries[key] = value
    return entries


def _npz(data: bytes, layout: Layout) -> object:
    advice = f"save it with numpy.savez(path, {', '.join(f'{key}={key}' for key in layout.required)})"
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise ValueError(f"not a .npz archive; {advice}") from None
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    entries = Workspace(members)
    for key, name in _wanted(members, layout).items():
        if members[name].file_size > limits.MAX_FILE_BYTES:
            if key in layout.common:
                entries[key] = UNREADABLE
                continue
            raise ValueError(f"{name} unpacks to more than {limits.MAX_FILE_BYTES >> 20} MB; reduce the model")
        try:
            entries[key] = np.lib.format.read_array(archive.open(members[name]), allow_pickle=False)
        except Exception as error:  # a damaged archive fails in many ways
            if key in layout.common:
                entries[key] = UNREADABLE
                continue
            raise ValueError(
                f"{name} is not a plain array, and pickled objects are never loaded ({error}); "
                f"{advice}, with dense arrays of numbers"
            ) from None
    return entries


def _mat(data: bytes, layout: Layout) -> object:
    from scipy.io import loadmat, whosmat

    advice = f"in MATLAB, save('{layout.name}.mat', {', '.join(map(repr, layout.required))}, '-v7')"
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"a .mat file of version 7.3 (HDF5) cannot be read; {advice}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables that are not wanted
        try:
            listed = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}  # type: ignore[arg-type]
        except Exception:  # SciPy cannot list a file that holds a MATLAB object, but it can load the rest
            listed = {}
        for key, name in _wanted(listed, layout).items():
            if key not in layout.common:
                validation.check_size(name, listed[name][0])
        try:
            spellings = {spelling for key in layout.keys for spelling in (key, key.lower(), key.upper(), key.title())}
            variables = loadmat(io.BytesIO(data), variable_names=sorted(spellings))  # type: ignore[arg-type]
        except Exception as error:
            raise ValueError(f"not a readable .mat file ({error}); {advice}") from None
    entries = Workspace(listed or variables)
    entries.update({key: variables[name] for key, name in _wanted(variables, layout).items()})
    if missing := [key for key in layout.required if key not in entries]:
        if layout.name == "plant" and (not listed or any(kind in ("object", "opaque") for _, kind in listed.values())):
            advice = f"an ss object cannot be read, so unpack it with [A, ~, C] = ssdata(sys), then, {advice}"
        elif any(kind == "struct" for _, kind in listed.values()):
            advice = f"to save a struct's fields as variables, use save('{layout.name}.mat', '-struct', 's')"
        raise ValueError(f"{', '.join(missing)} missing; {advice}")
    return entries


def _wanted(names: Iterable[str], layout: Layout) -> dict[str, str]:
    """The variable for each key. A workspace may hold both Q and an unrelated q, so the standard spelling wins.

    A common key of one letter counts in lower case only where the required ones do: g is more often gravity.
    """
    names = list(names)
    found = {key: name for name in names for key in layout.keys if name.lower() == key.lower()}
    if layout.required[0] in names:
        found = {key: name for key, name in found.items() if len(key) > 1 or key not in layout.common}
    return found | {key: key for key in layout.keys if key in names}
