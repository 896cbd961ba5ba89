"""The one table in a .zip file."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from analysis.base.errors import InputError
from analysis.base.limits import MAX_FILE_BYTES, check_size
from analysis.data.files.raw import choose

# What systems add to an archive, and what people pack beside their data.
_NO_TABLE = re.compile(r"[.~].*|thumbs\.db|(read.?me|licen[cs]e).*|.*\.(md|pdf|docx?|html?|r|do|py|zip)", re.IGNORECASE)


@contextmanager
def unzipped(file: Path, sheet: str | None) -> Iterator[tuple[Path, str | None]]:
    """The archive's table as a file in a private folder that lasts for the block, and the sheet to read in it.

    Where the archive holds several tables, `sheet` names one of them instead.
    """
    with zipfile.ZipFile(file) as archive, tempfile.TemporaryDirectory(prefix="subcal-") as folder:
        members = {}
        for member in archive.infolist():
            if not member.is_dir() and not _NO_TABLE.fullmatch(PurePosixPath(member.filename).name):
                members[member.filename] = member
        if not members:
            raise InputError(f"{file.name} holds no table. Pack the cohort's file into it, or name that file itself.")
        sheet_names_member = len(members) > 1 or sheet in members
        member = members[choose(members, sheet if sheet_names_member else None, file)]
        if member.flag_bits & 1:
            raise InputError(f"{file.name} is protected by a password. Unpack it, and name the table itself.")
        # zipfile never gives more bytes than a member declares.
        check_size(f"{file.name}, unpacked,", member.file_size, MAX_FILE_BYTES)
        table = Path(folder, Path(member.filename).name)
        with archive.open(member) as source, table.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield table, None if sheet_names_member else sheet
