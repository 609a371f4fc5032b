"""Finished solves, saved a line each as they arrive, so that a rerun does only what is left."""

from __future__ import annotations

import json
import os
import warnings
import zlib
from typing import Any

from dro_spec.core.files import PathLike, check_writable
from dro_spec.errors import InputError, ModelWarning

_HEADER = b'{"drospec": "journal", "version": 1}\n'
_REMEDY = "give another journal file, or run without one (--no-journal)"


def _checksum(key: str, entry: Any) -> int:
    return zlib.crc32(json.dumps([key, entry]).encode())


class Journal:
    """Entries by key. A key is a hash of everything that decides the entry, so none can go stale."""

    def __init__(self, path: PathLike | None) -> None:
        self._path = None if path is None else os.fspath(path)
        self._entries: dict[str, Any] = {}
        if self._path is None:
            return
        if not os.path.exists(self._path):  # It is made with its first entry, so a refused run leaves none.
            try:
                check_writable(self._path)
            except InputError as error:
                raise InputError(f"{error}; {_REMEDY}") from error
            return
        if not os.path.isfile(self._path):
            raise InputError(f"cannot save results in {self._path}: it is not a regular file")
        try:
            with open(self._path, "a+b") as stream:
                stream.seek(0)
                start = stream.read(len(_HEADER))
                if not _HEADER.startswith(start):
                    raise InputError(f"{self._path} is not a journal of drospec; give another file name")
                stream.write(_HEADER[len(start) :])
                for line in stream:
                    self._read(line)
        except OSError as error:
            raise InputError(f"cannot save results in {self._path}: {error.strerror}; {_REMEDY}") from error

    def _read(self, line: bytes) -> None:
        try:
            key, entry, checksum = json.loads(line)
            if checksum == _checksum(key, entry):
                self._entries[key] = entry
        except (ValueError, TypeError, RecursionError):
            pass  # A line that a crash cut short loses only that solve.

    def get(self, key: str) -> Any:
        return self._entries.get(key)

    def add(self, key: str, entry: Any) -> None:
        if self._path is None:
            return
        line = json.dumps([key, entry, _checksum(key, entry)]).encode() + b"\n"
        try:
            with open(self._path, "a+b") as stream:
                if not stream.tell():
                    stream.write(_HEADER)
                stream.seek(-1, os.SEEK_END)
                stream.write(line if stream.read(1) == b"\n" else b"\n" + line)
        except OSError as error:
            message = f"cannot save results in {self._path}: {error.strerror}; going on without saving"
            warnings.warn(message, ModelWarning, stacklevel=2)
            self._path = None
