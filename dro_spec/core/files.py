"""Writing files so that a failure leaves neither a partial file nor a damaged earlier one."""

import os
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from dro_spec.errors import InputError

PathLike = str | os.PathLike[str]
_MOST_LINKS = 40
_FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

_drafts: set[Path] = set()


def _refusal(path: PathLike, reason: str | None) -> InputError:
    return InputError(f"cannot write {os.fspath(path)}: {reason}")


def _is_stream(path: PathLike) -> bool:
    """A device, a pipe or an open descriptor is written in place: renaming onto it would replace it."""
    if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
        return True
    return _descriptor(path) is not None


def _descriptor(path: PathLike) -> int | None:
    """The descriptor that a path such as /dev/stdout names, even if it is redirected to a plain file."""
    step = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        folder, name = os.path.realpath(os.path.dirname(step)), os.path.basename(step)
        if name.isdigit() and folder in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
            return int(name)
        if not os.path.islink(step):
            break
        step = os.path.join(folder, os.readlink(step))
    return None


def _end_without_drafts(number: int, _: object) -> None:
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def _draft(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """An empty temporary file beside the destination, and the destination with its links followed."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise _refusal(path, "it is a folder; give a file name")
    draft = target.with_name(f".drospec-{os.urandom(6).hex()}.tmp")
    # By default these signals end the process without running any `finally`. A caller's handler stays.
    is_main = threading.current_thread() is threading.main_thread()
    caught = [number for number in _FATAL_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    try:
        _drafts.add(draft)
        for number in caught:
            signal.signal(number, _end_without_drafts)
        draft.touch(exist_ok=False)
        yield draft, target
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def check_writable(path: PathLike) -> None:
    """Fail now, rather than after a long computation, if `path` cannot be written."""
    try:
        if not _is_stream(path):
            with _draft(path):
                pass
    except OSError as error:
        raise _refusal(path, error.strerror) from error


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[TextIO]:
    """A UTF-8 text stream whose content appears at `path` completely, or not at all."""
    try:
        if _is_stream(path):
            number = _descriptor(path)
            opened = path if number is None else os.dup(number)
            with open(opened, "w", encoding="utf-8", newline="") as stream:
                yield stream
            return
        with _draft(path) as (draft, target):
            with open(draft, "w", encoding="utf-8", newline="") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
    except OSError as error:
        raise _refusal(path, error.strerror) from error


def write_text(path: PathLike, text: str) -> None:
    with atomic_writer(path) as stream:
        stream.write(text)


def write_bytes(path: PathLike, content: bytes) -> None:
    with atomic_writer(path) as stream:
        stream.buffer.write(content)
