"""Independent tasks on this machine's cores or on a Dask cluster, with the same results on either."""

import contextlib
import math
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from numbers import Integral
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from analysis.base.errors import InputError

_BATCHES = 50


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run_batch(work: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any]) -> list[Any]:
    # Threads would change the order of sums, and with it the last digits.
    with _thread_pools().limit(limits=1):
        return [work(shared, task) for task in tasks]


@contextlib.contextmanager
def _cluster(address: str, shared: Any) -> Iterator[Any]:
    """Send joblib's tasks to the cluster, and yield a handle to the data there."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('scheduler needs Dask. In the subcal folder, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from None
    with client, joblib.parallel_config(backend="dask", client=client, wait_for_workers_timeout=0):
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address!r} has no workers. Start some.") from None
        # Unlike scattered data, a task's result can be made again when the worker that holds it dies.
        handle = client.submit(pickle.loads, pickle.dumps(shared), key=f"subcal-data-{uuid.uuid4().hex}")
        yield handle


def run_tasks(
    work: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Sequence[Any],
    name: str,
    n_jobs: int,
    scheduler: str | None,
    progress: bool,
) -> list[Any]:
    """work(shared, task) for each task, in order."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs is a number of processes, or -1 for all cores, not {n_jobs!r}.")
    workers = -1 if scheduler else min(joblib.effective_n_jobs(n_jobs), joblib.cpu_count(), len(tasks))
    size = math.ceil(len(tasks) / _BATCHES)
    results: list[Any] = []
    with contextlib.ExitStack() as stack:
        if scheduler:
            shared = stack.enter_context(_cluster(scheduler, shared))
        # Passing disable=False would override the TQDM_DISABLE variable.
        silence: dict[str, Any] = {} if progress else {"disable": True}
        bar = stack.enter_context(tqdm(total=len(tasks), desc=name, mininterval=0.5, ncols=79, **silence))
        batches = (joblib.delayed(_run_batch)(work, shared, tasks[i : i + size]) for i in range(0, len(tasks), size))
        for batch in joblib.Parallel(workers, return_as="generator", batch_size=1, pre_dispatch="all")(batches):
            results += batch
            bar.update(len(batch))
    return results
