"""The time and peak memory of a command."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import psutil


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    values: list[float]

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def _family_bytes(process: psutil.Process) -> int:
    with contextlib.suppress(psutil.Error):
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
    return 0


def measure(*command: object, one_core: bool = True) -> Measured:
    """A command that prints JSON has timed itself. Memory is that of all its processes together."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    environment = os.environ | {"TQDM_DISABLE": "1"} | (threads if one_core else {})
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=output, env=environment)
        if one_core and hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[-1:])
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, _family_bytes(process))
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        if ended[1]:
            raise subprocess.CalledProcessError(ended[1], process.args)
        output.seek(0)
        text = output.read()
    result = json.loads(text) if text.startswith("{") else {"seconds": seconds, "values": []}
    return Measured(result["seconds"], peak / 1e6, result["values"])


def job(*arguments: object) -> Measured:
    return measure(sys.executable, "-m", "benchmarks.jobs", *arguments)


def subcal(*arguments: object, one_core: bool = True) -> Measured:
    return measure(sys.executable, "-m", "analysis", *arguments, one_core=one_core)
