"""Reading and writing files, with errors that a user can act on."""

import bz2
import codecs
import gzip
import hashlib
import lzma
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from analysis.base.errors import InputError, suggest
from analysis.base.limits import MAX_FILE_BYTES

PathLike = str | os.PathLike[str]

_PACKED: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(path: PathLike) -> Path:
    """The path with ~ as the home folder. A name such as Excel's ~$book.xlsx stays as it is."""
    first, *_ = Path(path).parts or ("",)
    return Path(os.path.expanduser(path) if re.fullmatch(r"~[\w.-]*", first) else path)


def existing_file(path: PathLike, most_bytes: int) -> Path:
    file = user_path(path)
    if file.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Name a file in it.")
    if not file.is_file():
        folder = file.parent
        neighbours = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
        advice = suggest(file.name, neighbours) if neighbours else "Check the path."
        raise InputError(f"There is no file {str(path)!r}. {advice}")
    if not os.access(file, os.R_OK):
        raise InputError(f"You have no permission to read {file.name}. Change that, or use a copy.")
    check_size(file.name, file.stat().st_size, most_bytes)
    return file


def check_size(name: str, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MiB; the limit for such a file is {most_bytes / 2**20:,.0f} "
            "MiB. Check that it is the right file; of a data file, keep only the columns that you need."
        )


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _unpacked(file: Path) -> bytes:
    if (opener := _PACKED.get(file.suffix.lower())) is None:
        return file.read_bytes()
    content = bytearray()
    with opener(file) as stream:
        while block := stream.read(2**24):
            content += block
            check_size(f"{file.name}, unpacked,", len(content), MAX_FILE_BYTES)
    return bytes(content)


def _mostly_utf8(raw: bytes) -> str:
    """The text, if stray bytes are its only fault. Read wholly as Windows-1252, Süd would have two spellings."""
    text = raw.decode("utf-8", "surrogateescape")
    strays = sum(map(len, re.findall("[\udc80-\udcff]+", text)))
    if len(raw) - len(text) < strays:
        return ""
    return text.translate({0xDC00 + byte: bytes([byte]).decode("windows-1252", "replace") for byte in range(128, 256)})


def read_text(file: Path, encoding: str | None = None) -> tuple[str, str]:
    """The file's text and the name of its encoding."""
    raw = _unpacked(file)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    head = raw[:200]
    if marked or encoding:
        candidates = [marked or str(encoding)]
    elif head.count(0) > len(head) / 5:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        candidates = ["utf-8", "windows-1252"]
    for candidate in candidates:
        try:
            text = raw.decode(candidate)
        except UnicodeError:
            if candidate != "utf-8" or not (text := _mostly_utf8(raw)):
                continue
            candidate = "utf-8 mixed with windows-1252"
        except LookupError:
            raise InputError(f"The encoding {candidate!r} is unknown. Try utf-8 or windows-1250.") from None
        if "\0" not in text:
            # Old Windows programs end a file with Ctrl-Z.
            return text.lstrip("\ufeff").rstrip("\x1a"), candidate.removesuffix("-sig")
    raise InputError(
        f"{file.name} is not text in {' or '.join(candidates)}. Save it as UTF-8, name its encoding with "
        "the option encoding, or give it the file ending of its format."
    )


def write_text(path: PathLike, text: str) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    file = user_path(path)
    partial = file.with_name(f".{file.name}.{os.getpid()}.partial")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(text, encoding="utf-8", newline="\n")
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Choose another place.") from None
