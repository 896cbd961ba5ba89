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
from typing import Any, NamedTuple

import psutil


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    values: list[float]

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def _family_peak(process: psutil.Process, ended: threading.Event) -> int:
    peak = 0
    # Looking more often would slow the work that is being timed.
    while not ended.wait(0.25):
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
    return peak


def measure(*command: object, one_core: bool = True) -> Measured:
    """A command that prints JSON has timed itself. Memory is that of all its processes together."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    environment = os.environ | {"TQDM_DISABLE": "1"} | (threads if one_core else {})
    with tempfile.TemporaryFile("w+") as output, ThreadPoolExecutor() as pool:
        start, ended = time.perf_counter(), threading.Event()
        process = psutil.Popen(list(map(str, command)), stdout=output, env=environment)
        if one_core and hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[-1:])
        sampled = pool.submit(_family_peak, process, ended)
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            ended.set()
        result: dict[str, Any] = {"seconds": time.perf_counter() - start, "values": []}
        if status:
            raise subprocess.CalledProcessError(status, process.args)
        output.seek(0)
        if (text := output.read()).startswith("{"):
            result = json.loads(text)
    largest_process = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(megabytes=max(sampled.result(), largest_process) / 1e6, **result)


def best_in_turns(*contenders: Callable[[], Measured]) -> list[Measured]:
    """Each one's fastest of three rounds. Taking turns keeps a slow spell of the machine from hitting only one."""
    rounds = [[contender() for contender in contenders] for _ in range(3)]
    return [min(results) for results in zip(*rounds, strict=True)]


def job(*arguments: object) -> Measured:
    return measure(sys.executable, "-m", "benchmarks.jobs", *arguments)


def subcal(*arguments: object, one_core: bool = True) -> Measured:
    return measure(sys.executable, "-m", "analysis", *arguments, one_core=one_core)
