"""Packed files, whose limits apply to what they unpack to."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from analysis.base.errors import InputError
from analysis.base.limits import check_size

Unpacker = Callable[[BinaryIO], io.BufferedIOBase]

# Each format by the bytes that it begins with, since R packs its files without saying so in their names.
_UNPACKERS: dict[tuple[bytes, ...], Unpacker] = {
    (b"\x1f\x8b",): lambda source: gzip.GzipFile(fileobj=source),
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.BZ2File,
    (b"\xfd7zXZ\x00",): lzma.LZMAFile,
}
_BLOCK_BYTES = 2**24
# This much is unpacked without a look ahead, and is enough to tell how tightly a file is packed.
_SAMPLE_BYTES = 2**26
# A projected size must exceed the limit by this factor, since one part of a file may pack better than another.
_MARGIN = 1.1


def _unpacker(file: Path) -> Unpacker | None:
    with file.open("rb") as source:
        beginning = source.read(10)
    for signatures, unpacker in _UNPACKERS.items():
        if beginning.startswith(signatures):
            return unpacker
    return None


def _check_size(file: Path, unpacker: Unpacker, most_bytes: int) -> None:
    """Unpack without keeping anything, and stop as soon as the whole is sure to be too large."""
    packed_size = file.stat().st_size
    unpacked_so_far = 0
    with file.open("rb") as source, unpacker(source) as stream:
        while block := stream.read(min(_BLOCK_BYTES, most_bytes + 1)):
            unpacked_so_far += len(block)
            projected = unpacked_so_far * packed_size / source.tell()
            is_far_too_large = unpacked_so_far >= _SAMPLE_BYTES and projected > _MARGIN * most_bytes
            if is_far_too_large or unpacked_so_far > most_bytes:
                check_size(f"{file.name}, unpacked,", projected, most_bytes)


def _unpack(file: Path, unpacker: Unpacker, size: int = -1) -> bytes:
    with file.open("rb") as source, unpacker(source) as stream:
        return stream.read(size)


def read_bytes(file: Path, most_bytes: int) -> bytes:
    """The file's content, unpacked if gzip, bzip2 or xz packed it. More than `most_bytes` are refused."""
    unpacker = _unpacker(file)
    if unpacker is None:
        check_size(file.name, file.stat().st_size, most_bytes)
        return file.read_bytes()
    harmless_size = min(most_bytes, _SAMPLE_BYTES)
    try:
        beginning = _unpack(file, unpacker, harmless_size + 1)
        if len(beginning) <= harmless_size:
            return beginning
        _check_size(file, unpacker, most_bytes)
        return _unpack(file, unpacker)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file.name} cannot be unpacked ({error}). Copy it again, or use the plain file.") from None
