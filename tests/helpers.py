import json
import signal
from pathlib import Path

import pytest

import analysis

ROOT = Path(__file__).parents[1]
FILES = Path(__file__).parent / "files"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "reference").is_dir(), reason="needs the R reference values")
FORMULA = "x1 + x2 + x3 + x4"


def draw(patients, seed, k=10, q=0.4, censoring="medium"):
    return analysis.Scenario(k, q, censoring).draw(patients, seed)


def results_in(folder):
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))


def contents(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}


def reread(frame, horizon=9):
    return analysis.read_cohort(frame, "period", "status", horizon=horizon)


def heed_ctrl_c():
    """For a child process: tests that a shell started in the background would pass on its ignoring of Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
