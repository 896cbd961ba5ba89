"""Reading and writing files, with errors that a user can act on."""

import codecs
import contextlib
import hashlib
import os
import re
import stat
from pathlib import Path

from analysis.base.errors import InputError, suggest
from analysis.base.limits import MAX_FILE_BYTES, check_size
from analysis.base.packed import read_bytes

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Python's "surrogateescape" keeps a byte that is no UTF-8 as the character 0xDC00 + byte.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("windows-1252", "replace") for byte in range(128, 256)}


def user_path(path: PathLike) -> Path:
    """The path with ~ as the home folder. A name such as Excel's ~$book.xlsx stays as it is."""
    parts = Path(path).parts
    if parts and re.fullmatch(r"~[\w.-]*", parts[0]):
        return Path(os.path.expanduser(path))
    return Path(path)


def _advice_on_absence(file: Path) -> str:
    """A neighbour with a like name, if the folder can be listed."""
    neighbours = []
    with contextlib.suppress(OSError, ValueError):
        neighbours = sorted(os.listdir(file.parent))
    return suggest(file.name, neighbours) if neighbours else "Check the path."


def existing_file(path: PathLike, most_bytes: int) -> Path:
    """The path of a file that can be read, and is not too large."""
    file = user_path(path)
    try:
        facts = file.stat()
    except PermissionError:
        raise InputError(
            f"You have no permission to open the folder of {str(path)!r}. Change that, or use a copy of the file."
        ) from None
    except (OSError, ValueError):
        raise InputError(f"There is no file {str(path)!r}. {_advice_on_absence(file)}") from None
    if stat.S_ISDIR(facts.st_mode):
        raise InputError(f"{str(path)!r} is a folder. Name a file in it.")
    if not stat.S_ISREG(facts.st_mode):
        raise InputError(f"{str(path)!r} is a pipe or a device. Save its content as a file, and name that.")
    try:
        file.open("rb").close()
    except PermissionError:
        raise InputError(
            f"You have no permission to read {file.name}. Change that, close the program that has locked it, or "
            "use a copy."
        ) from None
    check_size(file.name, facts.st_size, most_bytes)
    return file


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _likely_encodings(content: bytes, named: str | None) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return [encoding]
    if named:
        return [named]
    # In UTF-16 every other byte of Latin text is 0.
    head = content[:200]
    if head.count(0) > len(head) / 5:
        zeros_come_second = head[1::2].count(0) > head[::2].count(0)
        return ["utf-16-le" if zeros_come_second else "utf-16-be"]
    return ["utf-8", "windows-1252"]


def _mostly_utf8(content: bytes) -> str | None:
    """The text, if stray bytes are its only fault. Read wholly as Windows-1252, Süd would have two spellings."""
    text = content.decode("utf-8", "surrogateescape")
    stray_bytes = sum(len(run) for run in re.findall("[\udc80-\udcff]+", text))
    continuation_bytes = len(content) - len(text)
    if continuation_bytes < stray_bytes:
        return None
    return text.translate(_STRAY_BYTES)


def _decoded(content: bytes, encoding: str) -> tuple[str | None, str]:
    """The text, or None if it is not in this encoding; and the encoding's name for a reader."""
    try:
        return content.decode(encoding), encoding.removesuffix("-sig")
    except UnicodeError:
        if encoding == "utf-8":
            return _mostly_utf8(content), "utf-8 mixed with windows-1252"
        return None, encoding
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown. Try utf-8 or windows-1250.") from None


def read_text(file: Path, encoding: str | None = None, most_bytes: int = MAX_FILE_BYTES) -> tuple[str, str]:
    """The file's text and the name of its encoding. Of a packed file, `most_bytes` limits the unpacked size."""
    content = read_bytes(file, most_bytes)
    candidates = _likely_encodings(content, encoding)
    for candidate in candidates:
        text, name = _decoded(content, candidate)
        if text is not None and "\0" not in text:
            # Old Windows programs end a file with Ctrl-Z.
            return text.lstrip("\ufeff").rstrip("\x1a"), name
    raise InputError(
        f"{file.name} is not text in {' or '.join(candidates)}, or it holds NUL characters. Save it as UTF-8, "
        "name its encoding with the option encoding, or give it the file ending of its format."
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
