"""Install subcal's wheel with the lowest declared version of each dependency, and use it as a user would."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = ROOT / "tests" / "files"
# The checkout must not stand in for the installed wheel.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
# The report has a smooth term, an interaction and a spline, and runs in two processes.
REPORT = ["report", "--params", str(FILES / "format-1" / "parameters.yaml"), "--resamples", "20", "--n-jobs", "2"]
VALIDATE = ["validate", str(FILES / "format-1" / "synthetic.csv"), "--model", "subcal-report/model.json"]
VALIDATE += ["--time", "day", "--event", "status", "--times", "5"]
# One file for each library that reads a format of its own.
READ = """
import sys
from importlib.resources import files
import pandas as pd, pyreadstat
import analysis

assert (files(analysis) / "py.typed").is_file()
frame = pd.DataFrame({"day": [1, 2, 3, 4], "status": ["1", "0", "2", "1"]})
frame.to_parquet("cohort.parquet")
frame.to_excel("cohort.xlsx", index=False)
pyreadstat.write_sav(frame, "cohort.sav")
for name in ("cohort.parquet", "cohort.xlsx", "cohort.sav", sys.argv[1]):
    assert analysis.read_cohort(name, horizon=8).events == 2, name
"""


def lowest_versions() -> list[str]:
    """Exact pins, because a resolver would pass over a bound that cannot be installed."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    return [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in declared]


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="subcal-lowest-") as folder:

        def run(*command: str | Path) -> None:
            subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True)

        python = Path(folder, "venv", "Scripts" if os.name == "nt" else "bin", "python")
        uv = [sys.executable, "-m", "uv", "--quiet"]
        run(*uv, "venv", "--python", sys.executable, "venv")
        run(*uv, "pip", "install", "--python", python, ROOT, "openpyxl", *lowest_versions())
        run(python, "-c", READ, FILES / "synthetic.rds")
        run(python.with_name("subcal"), *REPORT)
        run(python.with_name("subcal"), *VALIDATE)


if __name__ == "__main__":
    main()
