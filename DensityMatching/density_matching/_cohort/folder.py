"""A cohort's folder, and telling whether a case's result still stands."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

from .._files import dicom
from .._files.access import reading
from .._files.dicom.instances import is_zip
from .._files.images import read_header
from .._files.images.raw import is_raw
from .._files.output import check_folder, staged_file
from .._files.record import RECORD, files_checksum, write_json
from .._files.regions import split_choice
from .._files.results import StoredContents
from .._files.transform_files.chains import files_in
from .._values.defaults import Defaults, Values, in_force, values_of
from .._values.errors import InputError
from .table import CHAIN, Case

FORMAT_VERSION = 1
MARKER, MEASURES, INDEX, CASES = "cohort.json", "measures.csv", "index.html", "cases"
STATE = "case.json"  # in each case's folder


def prepare_folder(folder: Path, table: Path, overwrite: bool) -> None:
    """Running again is the ordinary use, so a cohort's own folder needs no `overwrite`."""
    if table.resolve() == (folder / MEASURES).resolve():
        raise InputError(f"{table} would be replaced by the output; give a copy of it, or another output folder.")
    is_ours = (folder / MARKER).is_file()
    check_folder(folder, (MEASURES, INDEX, CASES), overwrite or is_ours)
    if not is_ours:
        with staged_file(folder / MARKER, overwrite=True) as path:
            write_json({"format_version": FORMAT_VERSION}, path)


def case_folder(folder: Path, case: Case) -> Path:
    return folder / CASES / case.name


def new_state(case: Case, dense_field: bool) -> dict[str, Any]:
    """The part of case.json that says how a result was asked for."""
    recipe = _recipe(case, values_of(case.settings) | in_force(case.settings), dense_field)
    return {"format_version": FORMAT_VERSION, "recipe": recipe, "defaults": asdict(Defaults.current())}


def stamps_of(case: Case, output: Path) -> str:
    """Changes whenever an input may have. It reads no voxels, so it is quick for a whole cohort."""
    digest = hashlib.sha256()
    for path in _input_files(case, output):
        with reading(path):
            status = path.stat()
        digest.update(ascii((str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
    return digest.hexdigest()


def content_of(case: Case, output: Path) -> str:
    return files_checksum(tuple(_input_files(case, output)))


def state_of(folder: Path, case: Case, dense_field: bool) -> dict[str, Any]:
    """The content of case.json, or nothing unless it vouches for the whole result beside it, made by the same call."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        state = json.loads((folder / STATE).read_bytes())
        StoredContents(folder)
        meanings = Defaults.kept_in(state).meanings(case.preset, case.changes, resolved=True)
        is_same = any(state["recipe"] == _recipe(case, settings, dense_field) for settings in meanings)
        if is_same and state["record_sha256"] == files_checksum((folder / RECORD,)):
            return state
    return {}


def write_state(path: Path, record: Path, state: dict[str, Any], stamps: str, content: str) -> None:
    checksums = {"stamps_sha256": stamps, "inputs_sha256": content, "record_sha256": files_checksum((record,))}
    write_json(state | checksums, path)


def _recipe(case: Case, settings: Values, dense_field: bool) -> dict[str, Any]:
    """All that decides a result, but for what its files hold. Threads change no result."""
    paths = {
        role: list(map(str, each)) if isinstance(each, tuple) else os.path.realpath(each)
        for role, each in case.files.items()
    }
    return {
        "inputs": paths | dict(case.texts),
        "settings": settings | {"threads": None},
        "dense_field": dense_field,
    }


def _input_files(case: Case, output: Path) -> Iterator[Path]:
    listed = (files_in(each) if role == CHAIN else [split_choice(each)[0]] for role, each in sorted(case.files.items()))
    for given in chain.from_iterable(listed):
        path = Path(os.path.realpath(given))
        if not dicom.holds_dicom(given):
            header = read_header(given)
            yield from (path, *(map(Path.resolve, header.data_files) if header else ()))
            if header and is_raw(given):
                yield header.path.resolve()
        elif is_zip(given):
            yield path
        else:  # one DICOM file stands for its series in the same folder
            for top, folders, names in os.walk(path if path.is_dir() else given.parent.resolve()):
                folders[:] = sorted(name for name in folders if path.is_dir() and Path(top, name) != output)
                files = (Path(top, name) for name in sorted(names))
                yield from (file for file in files if file.is_file() and _could_be_dicom(file))


def _could_be_dicom(file: Path) -> bool:
    """Tables and notes beside the slices change without changing the scan."""
    return file.suffix.lower() not in (".csv", ".txt", ".json", ".html", ".xlsx", ".db") and file.name[0] != "."
