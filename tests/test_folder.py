"""An output folder loses nothing of the user's, and never mixes two runs unmarked. No kernel runs here."""

import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest
from helpers import FILES, contents

from analysis import InputError
from analysis.report.folder import publish, staged
from analysis.report.ledger import LEDGER, UNFINISHED
from analysis.report.record import Record

NAMES = ("tables/scores.csv", "model.json", "report.ipynb", "report.html", "results.json")


def command(folder, text, names=NAMES, inputs=()):
    """As the subcal command writes a run."""
    with staged(folder) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        publish(stage, inputs)


def texts(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name != LEDGER)
    return {file.relative_to(folder).as_posix(): file.read_text(encoding="utf-8") for file in files}


def test_a_rerun_into_an_untouched_folder_is_silent(tmp_path, capsys):
    command(tmp_path, "old", [*NAMES, "figures/only_once.png"])
    (tmp_path / "tables/mine.csv").write_text("mine")
    command(tmp_path, "new")
    assert texts(tmp_path) == dict.fromkeys(NAMES, "new") | {"tables/mine.csv": "mine"}
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("earlier", "why"), [([], "was not written by subcal"), (NAMES, "has been changed")])
def test_the_users_file_is_kept_each_time(tmp_path, capsys, name, earlier, why):
    (tmp_path / "tables").mkdir()
    command(tmp_path, "old", earlier)
    for text in ("first", "second"):
        (tmp_path / name).write_text(text)
        command(tmp_path, "new")
    first, second = (name.replace(".", f".kept-{number}.") for number in (1, 2))
    assert texts(tmp_path) == dict.fromkeys(NAMES, "new") | {first: "first", second: "second"}
    message = capsys.readouterr().err.splitlines()[0]
    assert why in message
    assert str(tmp_path / first) in message


def test_what_only_the_earlier_run_had_leaves_unless_it_is_an_input(tmp_path, capsys):
    command(tmp_path, "old", [*NAMES, "recalibrated.json", "tables/edited.csv"])
    (tmp_path / "tables/edited.csv").write_text("mine")
    command(tmp_path, "new", ["results.json", "report.html", "report.ipynb"], [tmp_path / "model.json"])
    assert {name: text for name, text in texts(tmp_path).items() if text != "new"} == {
        "model.json": "old",
        "earlier-run-1/recalibrated.json": "old",
        "tables/edited.kept-1.csv": "mine",
    }
    assert str(tmp_path / "earlier-run-1") in capsys.readouterr().err


def test_a_page_without_results_does_not_stand_beside_earlier_ones(tmp_path):
    command(tmp_path, "old")
    command(tmp_path, "new", ["report.html", "report.ipynb"])
    old = {name for name, text in texts(tmp_path).items() if text == "old"}
    assert old == {f"earlier-run-1/{name}" for name in ("tables/scores.csv", "model.json", "results.json")}


def test_an_input_is_never_replaced(tmp_path):
    command(tmp_path, "old")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="would overwrite its input model"):
        command(tmp_path, "new", inputs=[tmp_path / "model.json"])
    with pytest.raises(InputError, match="would overwrite its input model"):
        Record(tmp_path, [tmp_path / "model.json"]).write("model.json", "new")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("locked", [*NAMES, "recalibrated.json", LEDGER])
def test_a_locked_file_undoes_the_whole_run(tmp_path, monkeypatch, capsys, locked):
    """Windows refuses to move a file that is open in Excel."""
    command(tmp_path, "old", [*NAMES, "recalibrated.json"])
    (tmp_path / "report.ipynb").write_text("mine")
    before, replace = contents(tmp_path), Path.replace

    def unless_locked(source, target):
        if tmp_path / locked in (source, target):
            raise PermissionError(13, "Permission denied", str(tmp_path / locked))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_locked)
    with pytest.raises(InputError, match=f"{Path(locked).name}: Permission denied. Close it"):
        command(tmp_path, "new", [*NAMES, "figures/new.png"])
    assert contents(tmp_path) == before
    assert capsys.readouterr().err == ""


def test_a_changed_ledger_reaches_nothing_outside_its_folder(tmp_path):
    command(tmp_path / "out", "old")
    shutil.copy(tmp_path / "out/model.json", tmp_path / "model.json")
    ledger = json.loads((tmp_path / "out" / LEDGER).read_text())
    (tmp_path / "out" / LEDGER).write_text(json.dumps(ledger | {"../model.json": ledger["model.json"]}))
    command(tmp_path / "out", "new")
    assert (tmp_path / "model.json").read_text() == "old"


def test_the_stage_is_as_readable_as_any_new_folder(tmp_path):
    """On Windows, files keep the permissions of the folder in which they were made."""
    (tmp_path / "plain").mkdir()
    with staged(tmp_path) as stage:
        assert stat.S_IMODE(stage.stat().st_mode) == stat.S_IMODE((tmp_path / "plain").stat().st_mode)


def released_folder(folder, source="01_calibration_report"):
    """As the first release wrote it, with no ledger. Returns the names."""
    names = [*json.loads((FILES / "format-1/results.json").read_text(encoding="utf-8"))["files"], *NAMES[2:]]
    command(folder, "old", names)
    (folder / LEDGER).unlink()
    shutil.copyfile(FILES / "format-1/results.json", folder / "results.json")
    notebook = jupytext.read(FILES / "released-notebooks" / f"{source}.py")
    notebook.cells.insert(3, nbformat.v4.new_code_cell("seed = 7", metadata={"tags": ["injected-parameters"]}))
    nbformat.write(notebook, folder / "report.ipynb")
    for name in names:
        os.utime(folder / name, (1e9, 1e9 + (3 if name.startswith("report.") else 0)))
    return names


@pytest.mark.parametrize("source", ["01_calibration_report", "02_external_validation", "03_simulation"])
def test_a_rerun_into_an_untouched_folder_of_the_release_is_silent(tmp_path, capsys, source):
    released_folder(tmp_path, source)
    command(tmp_path, "new", [*NAMES, "parameters.yaml"])
    assert set(texts(tmp_path).values()) == {"new"}
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("name", "seconds"), [*((name, 60) for name in NAMES[:4]), ("report.ipynb", 3)])
def test_edits_in_a_folder_of_the_release_are_kept(tmp_path, name, seconds):
    names = released_folder(tmp_path)
    mine = (tmp_path / name).read_text(encoding="utf-8").replace("old", "mine")
    (tmp_path / name).write_text(mine, encoding="utf-8")
    os.utime(tmp_path / name, (1e9, 1e9 + seconds))
    command(tmp_path, "new", names)
    assert texts(tmp_path) == dict.fromkeys(names, "new") | {name.replace(".", ".kept-1."): mine}


def test_a_page_from_before_a_run_of_the_release_is_kept(tmp_path):
    names = released_folder(tmp_path)
    os.utime(tmp_path / "report.html", (1e9, 1e9 - 60))
    command(tmp_path, "new", names)
    assert set(texts(tmp_path)) - set(names) == {"report.kept-1.html", "report.kept-1.ipynb"}


@pytest.mark.parametrize(("running", "moved"), [("report.ipynb", []), ("copy.ipynb", ["report.ipynb"])])
def test_a_rerun_by_hand_moves_the_old_page_and_marks_the_folder_until_it_ends(tmp_path, monkeypatch, running, moved):
    command(tmp_path, "old")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JPY_SESSION_NAME", str(tmp_path / running))
    record = Record(".")
    record.write("model.json", lambda file: file.write_text("new"))
    assert sorted(os.listdir("earlier-run-1")) == ["report.html", *moved]
    assert (Path("report.html").exists(), Path(UNFINISHED).exists()) == (False, True)
    record.save()
    assert (Path("tables/scores.csv").exists(), Path(UNFINISHED).exists()) == (False, False)
    # One cell is run again, so results.json no longer describes the model.
    record.write("model.json", "newer")
    assert Path(UNFINISHED).exists()
    command(tmp_path, "newest")
    assert {name for name in texts(tmp_path) if "earlier-run" not in name} == set(NAMES)


def test_a_notebook_run_by_hand_keeps_the_users_file(tmp_path, capsys):
    (tmp_path / "model.json").write_text("mine")
    for text in ("first", "second"):
        Record(tmp_path).write("model.json", text)
    assert texts(tmp_path) == {"model.json": "second", "model.kept-1.json": "mine"}
    assert capsys.readouterr().err.count("model.kept-1.json") == 1


def test_only_the_stages_of_runs_that_have_ended_are_removed(tmp_path):
    killed = "import os, pathlib; from analysis.report.folder import staged\n"
    killed += "with staged(pathlib.Path()) as stage: (stage / 'model.json').touch(); os._exit(1)"
    subprocess.run([sys.executable, "-c", killed], cwd=tmp_path)
    assert len(list(tmp_path.glob(".partial-*/model.json"))) == 1
    of_a_release, mine = tmp_path / ".partial-0a1b2c3d", tmp_path / ".partial-notes"
    elsewhere, long_ago = tmp_path / ".partial-00000000-1-aaaaaa", tmp_path / ".partial-00000000-1-bbbbbb"
    for folder in (of_a_release, mine, elsewhere, long_ago):
        folder.mkdir()
    os.utime(long_ago, (1e9, 1e9))
    with staged(tmp_path) as running:
        command(tmp_path, "new")
        assert set(tmp_path.glob(".partial-*")) == {running, mine, elsewhere}
