"""Paths as users type them, and errors that come back from a worker."""

import pickle
from pathlib import Path

import pytest

import analysis
from analysis import InputError
from analysis.base.disk import user_path, write_text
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
