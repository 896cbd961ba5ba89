"""Parameter files, and the one list of names that they share with flags and notebooks."""

import pytest

from analysis import InputError
from analysis.command.parameter_file import format_parameters, read_parameters
from analysis.command.parameters import NOTEBOOK_OF, parameters_of
from analysis.command.sources import load_notebook


@pytest.mark.parametrize("command", NOTEBOOK_OF)
def test_a_notebook_has_its_commands_parameters(command):
    (cell,) = (
        cell for cell in load_notebook(NOTEBOOK_OF[command]).cells if "parameters" in cell.metadata.get("tags", [])
    )
    values = {}
    exec(cell.source, {}, values)
    expected = {parameter.name: parameter.default for parameter in parameters_of(command)}
    # The simulation's notebook starts small.
    assert values == expected | ({"replications": 5} if command == "simulate" else {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1252"])
def test_encodings_paths_and_codes(tmp_path, encoding):
    text = "data: in\\cohort.csv\r\ntitle: Größe\r\nevent-of-interest: yes\r\ncensored: 010\r\ntimes: 7, 14\r\n"
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    assert read_parameters(tmp_path / "p.yaml") == {
        "data": str(tmp_path / "in" / "cohort.csv"),
        "title": "Größe",
        "event_of_interest": "yes",
        "censored": "010",
        "times": [7, 14],
    }


def test_what_is_written_reads_back(tmp_path):
    values = {"title": "a: b # c", "censored": "null", "labels": {"1": "no"}, "smoothing": 1e-7, "event": ["a, b"]}
    (tmp_path / "p.yaml").write_text(format_parameters(values))
    assert read_parameters(tmp_path / "p.yaml") == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizont: 5", "Did you mean 'horizon'"),
        ("horizon: many", "a whole number"),
        ("seed: 1\nseed: 2", "twice"),
        ("title: a: b", "line 1"),
        ("- 1", "not a list of names"),
        ("format_version: 2", "Upgrade subcal"),
        ("title: !!python/object/apply:os.mkdir [ran]", "not a plain value"),
        ("title: &a x\ntime: *a", "alias"),
        ("scheduler: somewhere", "may not send"),
    ],
)
def test_faulty_files(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_parameters("p.yaml")
    assert not (tmp_path / "ran").exists()
