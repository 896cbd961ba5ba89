"""What a reader needs to repeat a run: its input files, its parameters and the versions of its software."""

import platform
from importlib.metadata import version

import pandas as pd

from analysis.base.disk import checksum, existing_file
from analysis.base.limits import MAX_FILE_BYTES
from analysis.command.parameter_file import UNSAVED
from analysis.command.parameters import PATHS, Values, files_of
from analysis.report.page import Page

# What made the predictions comes before the cohort, and bare predictions after it.
_ORDER_OF_INPUTS = ("learning", "model", "data", "predictions", "equation", "recalibration")
_PACKAGES = ("subcal", "numpy", "scipy", "pandas", "formulaic", "statsmodels", "pygam", "matplotlib", "papermill")


def describe_inputs(values: Values) -> list[dict[str, str]]:
    """For each file that the run reads: the parameter that names it, its name, and its checksum."""
    inputs = []
    for parameter in _ORDER_OF_INPUTS:
        for path in files_of(values, parameter):
            file = existing_file(path, MAX_FILE_BYTES)
            inputs.append({"parameter": parameter, "file": file.name, "sha256": checksum(file)})
    return inputs


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in _PACKAGES}
    return {"Python": platform.python_version(), **packages}


def show_provenance(page: Page, values: Values, inputs: list[dict[str, str]]) -> None:
    if inputs:
        files = pd.DataFrame(inputs)
        shown = files.set_axis(["Parameter", "File", "SHA-256"], axis="columns")
        page.table("inputs", files, "Input files and their SHA-256 checksums.", shown)

    rows = []
    for name, value in values.items():
        if value is not None and name not in (*PATHS, *UNSAVED, "labels", "synthetic"):
            items = value if isinstance(value, list) else [value]
            rows.append({"parameter": name, "value": "; ".join(map(str, items))})
    used = pd.DataFrame(rows)
    page.table("parameters", used, "The parameters of this run.", used.rename(columns=str.title), fold="Parameters")

    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    seed = f"Seed {values['seed']}. " if "seed" in values else ""
    page.say("versions", f"{seed}Versions: {software}.")
