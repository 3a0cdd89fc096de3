"""From bytes to text, for files as Notepad, Excel and historians save them."""

from __future__ import annotations

import codecs
import locale
import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path

from plantrec.errors import InputError, did_you_mean

MEGABYTE = 2**20
MAX_TEXT_BYTES = 100 * MEGABYTE
CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)),
    "gbk",
    "cp932",
    "cp949",
    "cp950",
    "cp850",
)

# The UTF-32 marks come first, because one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Western text has its accents and signs one or two at a time; other scripts come in runs.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc0-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("plantrec.western", _as_western)


@dataclass(frozen=True)
class Encoding:
    """How a file's bytes become text. `doubt` is the first line whose code page is only a guess."""

    name: str
    mark: int = 0
    doubt: int | None = None

    def decoder(self) -> codecs.IncrementalDecoder:
        # A file edited in two programs can hold a Windows "°" in the midst of UTF-8.
        errors = "plantrec.western" if self.name == "utf-8" else "replace"
        return codecs.getincrementaldecoder(self.name)(errors)

    def decode(self, data: bytes) -> str:
        return self.decoder().decode(data[self.mark :], final=True)


def detect_encoding(data: bytes, stated: str | None = None) -> Encoding:
    """The encoding of a file that begins with `data`. What the file proves comes before `stated`."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return Encoding(name, len(mark))
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 5 and min(even, odd) < max(even, odd) / 10:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if stated and stated.startswith(("utf", "ascii")):
        return Encoding("utf-8")
    if data.isascii():
        return Encoding(stated or "utf-8")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    broken = text.count("\ufffd") - data.count("\ufffd".encode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    if (broken == 0 and sound) or sound >= 3 * broken > 0:
        return Encoding("utf-8")
    if stated:
        return Encoding(stated)
    own = codecs.lookup(locale.getencoding()).name
    if own in CODE_PAGES and own != "cp1252":
        return Encoding(own)  # what Notepad and Excel mean by "ANSI" on this computer
    other = _OTHER_SCRIPT.search(data)
    if other:
        return Encoding("cp1252", doubt=data.count(b"\n", 0, other.start()) + 1)
    return Encoding("utf-8" if sound >= broken else "cp1252")


class Unreadable(InputError):
    """The system would not open or read a file, whatever it holds. `strerror` is as in an OSError."""

    def __init__(self, message: str, error: Exception | None = None) -> None:
        super().__init__(message)
        self.strerror: str | None = getattr(error, "strerror", None)


def first_bytes(path: Path, count: int, limit: int | None = None) -> bytes:
    """The start of a file, once it is known to be a readable file of at most `limit` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        if limit is not None and status.st_size > limit:
            raise InputError(
                f"{path} is {status.st_size / MEGABYTE:,.0f} MB, over the limit of {limit // MEGABYTE:,} MB "
                "for a file of its kind. Is it the right file?"
            )
        with path.open("rb") as file:
            return file.read(min(count, status.st_size))
    except (FileNotFoundError, NotADirectoryError) as error:
        raise Unreadable(f"{path}: no such file.{_similar_file(path)}", error) from None
    except PermissionError as error:
        raise Unreadable(
            f"{path} cannot be read: permission denied. Is it open in another program?", error
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise Unreadable(
            f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.", error
        ) from None


def _similar_file(path: Path) -> str:
    try:
        return did_you_mean(path.name, [other.name for other in path.parent.iterdir()][:2000])
    except OSError:
        return ""


def unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(path: str | os.PathLike[str]) -> str:
    """A case file's text, whatever its encoding, with "\\n" for every kind of line end."""
    path = Path(path)
    data = first_bytes(path, MAX_TEXT_BYTES, limit=MAX_TEXT_BYTES)
    encoding = detect_encoding(data)
    if encoding.doubt:
        # The code page of a comment does not matter.
        doubt = detect_encoding(re.sub(rb"(?m)(^\s*|[ \t])#[^\n]*", rb"\1", data)).doubt
        if doubt:
            raise InputError(
                f"{path.name}, line {doubt}: the text is in a code page that the file does not name. "
                "Save the file as UTF-8 (in Notepad: Save as, Encoding)."
            )
    text = unix_lines(encoding.decode(data)).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file.")
    return text.replace("\u00a0", " ")  # text pasted from a web page or an e-mail has no-break spaces
