"""Print the table of docs/benchmark.md. The benchmark fails if the results of two programs disagree."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.bench import Bench, print_header
from benchmarks.jobs import JOBS, SETS


def _existing(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"there is no file {text}")
    return Path(text).absolute()


def _parser() -> argparse.ArgumentParser:
    lines = [f"  {name:16}{job.__doc__}" for name, job in JOBS.items()]
    lines += [f"  {name:16}The jobs {', '.join(jobs)}." for name, jobs in SETS.items()]
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog="\n".join(["jobs:", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sir3", nargs="?", type=_existing, help="dataS.rda; without it the ICU cohort is synthetic")
    parser.add_argument(
        "--jobs", nargs="+", choices=[*JOBS, *SETS], default=["all"], metavar="NAME", help="by default all"
    )
    parser.add_argument("--release", type=_existing, help="the subcal command of an earlier release, to time beside")
    parser.add_argument("--small", action="store_true", help="only show that the jobs work, at small sizes")
    return parser


def main() -> None:
    arguments = _parser().parse_args()
    chosen: list[str] = []
    for name in arguments.jobs:
        chosen += SETS.get(name, [name])

    print("The ICU cohort is SIR-3." if arguments.sir3 else "The ICU cohort is synthetic. Name dataS.rda for SIR-3.")
    print("Sizes are the patients × periods of a synthetic registry.\n")
    print_header()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.sir3, arguments.release, arguments.small)
        for name in dict.fromkeys(chosen):
            JOBS[name](bench)
    if bench.disagreements:
        sys.exit(f"Results disagree: {'; '.join(bench.disagreements)}.")


if __name__ == "__main__":
    main()
