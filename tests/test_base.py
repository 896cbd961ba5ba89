"""Paths as users type them, and errors that come back from a worker."""

import bz2
import gzip
import lzma
import os
import pickle
from pathlib import Path

import pytest

import analysis
from analysis import InputError
from analysis.base.disk import read_text, user_path, write_text
from analysis.data.outcomes import AbsentCodeError
from analysis.model.solver.newton import DivergenceError


def test_only_a_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert user_path("~/a.csv") == Path.home() / "a.csv"
    write_text("~$cohort.csv", "day,status\n1,1\n2,0\n")
    assert len(analysis.read_cohort("~$cohort.csv")) == 2
    with pytest.raises(InputError, match="There is no file"):
        analysis.read_cohort("~nobody-of-this-name/cohort.csv")


@pytest.mark.parametrize("error", [InputError("a"), AbsentCodeError("b"), DivergenceError()])
def test_errors_survive_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy)) == (type(error), str(error))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_limit_holds_for_the_unpacked_size(tmp_path, module):
    file = tmp_path / "study.yaml.packed"
    file.write_bytes(module.compress(b"#" * 5000))
    assert read_text(file, most_bytes=5000)[0] == "#" * 5000
    with pytest.raises(InputError, match="unpacked, holds"):
        read_text(file, most_bytes=4999)
    file.write_bytes(file.read_bytes()[:-12])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_text(file)


def test_a_file_that_unpacks_to_gigabytes_is_refused_from_its_beginning(tmp_path):
    # The damaged end would give another error, if it were ever reached.
    mebibyte = gzip.compress(b"1,1\n" * 2**18, compresslevel=1)
    (tmp_path / "cohort.csv.gz").write_bytes(mebibyte * 500 + b"damaged" + mebibyte * 4600)
    with pytest.raises(InputError, match=r"unpacked, holds about [45],\d+ MiB; the limit for such a file is 4,096"):
        analysis.read_cohort(tmp_path / "cohort.csv.gz")


def test_a_large_packed_file_within_the_limit_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("analysis.base.packed._SAMPLE_BYTES", 100)
    (tmp_path / "text.gz").write_bytes(gzip.compress(b"#" * 5000))
    assert read_text(tmp_path / "text.gz")[0] == "#" * 5000


def refuse(*_, **__):
    raise PermissionError(13, "Permission denied")


@pytest.mark.parametrize(
    ("owner", "call", "name", "message"),
    [
        (Path, "stat", "cohort.csv", "no permission to open the folder"),
        (Path, "open", "cohort.csv", "no permission to read cohort.csv"),
        (os, "listdir", "other.csv", "There is no file.*Check the path"),
    ],
)
def test_no_permission(tmp_path, monkeypatch, owner, call, name, message):
    """The system's refusal is imitated, since tests may run as a user who is never refused."""
    (tmp_path / "cohort.csv").write_text("day,status\n1,1\n2,0\n")
    read_cohort = analysis.read_cohort
    with pytest.raises(InputError, match=message), monkeypatch.context() as patch:
        patch.setattr(owner, call, refuse)
        read_cohort(tmp_path / name)
