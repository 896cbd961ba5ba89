"""The time and peak memory of a command."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import psutil

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
# Looking more often would slow the work that is being timed.
_SECONDS_BETWEEN_LOOKS = 0.25
_BYTES_PER_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Measured(NamedTuple):
    """`values` are the work's results, by which two programs are shown to do the same job."""

    seconds: float
    megabytes: float
    values: list[float]

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def _peak_with_children(process: psutil.Process, ended: threading.Event) -> int:
    peak = 0
    while not ended.wait(_SECONDS_BETWEEN_LOOKS):
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
    return peak


def measure(*command: object, one_core: bool = True, cwd: os.PathLike[str] | None = None) -> Measured:
    """Run a command. One that prints JSON has timed itself. Memory is that of all its processes together."""
    environment = os.environ | {"TQDM_DISABLE": "1"}
    if one_core:
        environment |= _ONE_THREAD

    with tempfile.TemporaryFile("w+") as output, ThreadPoolExecutor() as pool:
        ended = threading.Event()
        start = time.perf_counter()
        process = psutil.Popen([str(part) for part in command], stdout=output, env=environment, cwd=cwd)
        if one_core and hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[-1:])
        sampled_peak = pool.submit(_peak_with_children, process, ended)
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            ended.set()
        seconds = time.perf_counter() - start
        if status:
            raise subprocess.CalledProcessError(status, process.args)
        output.seek(0)
        printed = output.read()

    # Sampling can miss a short peak, which the system knows for the largest process.
    megabytes = max(sampled_peak.result(), usage.ru_maxrss * _BYTES_PER_MAXRSS) / 1e6
    if not printed.startswith("{"):
        return Measured(seconds, megabytes, [])
    timed = json.loads(printed)
    return Measured(timed["seconds"], megabytes, timed["values"])


def best_in_turns(*contenders: Callable[[], Measured], rounds: int) -> list[Measured]:
    """Each one's fastest round. Taking turns keeps a slow spell of the machine from hitting only one."""
    results: list[list[Measured]] = [[] for _ in contenders]
    for _ in range(rounds):
        for own_results, contender in zip(results, contenders, strict=True):
            own_results.append(contender())
    return [min(own_results, key=lambda result: result.seconds) for own_results in results]


def workload(name: str, *arguments: object) -> Measured:
    """Run a function of `workloads` in a process of its own."""
    return measure(sys.executable, "-m", "benchmarks.workloads", name, *arguments)


def subcal(*arguments: object, one_core: bool = True) -> Measured:
    return measure(sys.executable, "-m", "analysis", *arguments, one_core=one_core)
