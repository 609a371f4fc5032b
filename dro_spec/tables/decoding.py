"""From a file's bytes to text, whichever editor or spreadsheet saved it."""

import codecs
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module

from dro_spec.core.files import PathLike
from dro_spec.errors import InputError
from dro_spec.tables.messages import warn

# UTF-32 comes first, because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)
_SAMPLE = 2**20
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}


@contextmanager
def reading(label: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {label}: {getattr(error, 'strerror', None) or error}") from None


def _read_bytes(path: PathLike, limit: int) -> bytes:
    with reading(os.fspath(path)), open(path, "rb") as stream:
        chunks = itertools.islice(iter(lambda: stream.read(_SAMPLE), b""), limit // _SAMPLE + 1)
        data = b"".join(chunks) if os.fstat(stream.fileno()).st_size <= limit else None
    if data is None or len(data) > limit:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {limit // 2**20} MiB")
    return data


def _unpacked(data: bytes, label: str, limit: int) -> bytes:
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{label} is a zip archive; unpack it first")
    if not (name := next((name for mark, name in _PACKERS.items() if re.match(mark, data)), None)):
        return data
    try:
        data = import_module(name).open(io.BytesIO(data)).read(limit + 1)
    except Exception as error:  # each has errors of its own
        raise InputError(f"cannot unpack {label}: {error}") from None
    if len(data) > limit:
        raise InputError(f"{label} unpacks to more than the limit of {limit // 2**20} MiB")
    return data


def marked_encoding(data: bytes, *, is_complete: bool) -> str | None:
    """The Unicode encoding that `data`, a file or its start, shows itself to have."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if 10 * max(even, odd) > min(len(data), 2000):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, is_complete)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _oddities(text: str) -> int:
    """Counts what real words do not have: a sign against a letter, and long runs of accents."""
    signs = re.findall(r"(?<=[A-Za-z])[\ufffd¡-¬®¯³¹¼-¿œŒŸ]|[\ufffd£¥¯³¹¼-¾ŒŸ](?=[^\W\d])", text)
    mixed = re.findall(r"[A-Za-z][Ѐ-ӿ]|[Ѐ-ӿ][A-Za-z]", text)
    return len(signs) + len(mixed) + len(re.findall(r"[À-ž]{4}", text))


def code_page(data: bytes, known: Iterable[str] = ()) -> str:
    """The code page that spells most of the `known` names or, failing that, gives the most natural words."""
    sample = data[:_SAMPLE]
    # Text in a code page is hardly ever valid UTF-8 by chance, so mostly valid text has only a stray byte.
    unusual = re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "replace"))
    if 2 * unusual.count("\ufffd") < len(unusual):
        return "utf-8"
    names = [name.casefold() for name in itertools.islice((name for name in known if not name.isascii()), 50)]

    def found(page: str) -> int:
        text = unicodedata.normalize("NFC", sample.decode(page, "replace")).casefold()
        return sum(name in text for name in names)

    if names and found(best := max(_CODE_PAGES, key=found)):
        return best
    return min(_CODE_PAGES[:3], key=lambda page: _oddities(sample.decode(page, "replace")))


def checked_encoding(name: str) -> str:
    try:
        b"ab".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {name!r}; give one such as utf-8, cp1250 or cp1251") from None
    return name


def warn_of_guess(label: str, page: str, name: str, remedy: str) -> None:
    warn(f"{label} is not valid UTF-8, and was read as {page}; if {name!r} is misspelt, {remedy}")


def read_text(path: PathLike, limit: int, comment: str = "#", packed: bool = False) -> str:
    """A whole file with plain line ends. A guessed code page is warned of, unless only comments need it."""
    data, label = _read_bytes(path, limit), os.fspath(path)
    data = _unpacked(data, label, limit) if packed else data
    marked = marked_encoding(data, is_complete=True)
    encoding = marked or code_page(data)
    try:
        text = data.decode(encoding, "strict" if marked else "replace")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{label}: byte {error.start} is not valid {encoding}; save the file as UTF-8"
        ) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not marked:
        lines = (line.partition(comment)[0] for line in text.split("\n"))
        words = (word for line in lines if not line.isascii() for word in line.split() if not word.isascii())
        if word := next(words, None):
            warn_of_guess(label, encoding, word.strip("\"',[]")[:40], "save the file as UTF-8")
    return text
