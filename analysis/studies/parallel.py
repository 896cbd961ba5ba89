"""Independent tasks on this machine's cores or on a Dask cluster, with the same results on either."""

import gc
import math
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib import import_module
from numbers import Integral
from typing import TypeVar

import joblib
from joblib.externals.loky.process_executor import BrokenProcessPool, TerminatedWorkerError
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from analysis.base.errors import InputError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough for an even load and a moving progress bar, and few enough that sending them costs little.
_BATCHES = 50
# The workers' first tasks, until a study waits for them. joblib would cancel tasks whose results nobody holds.
_warming: list[Iterator[None]] = []


def run_tasks(
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Sequence[Task],
    name: str,
    n_jobs: int,
    scheduler: str | None,
    progress: bool,
) -> list[Result]:
    """`work(shared, task)` for each task, in order. `name` labels the progress bar."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs is a number of processes, or -1 for all cores, not {n_jobs!r}.")
    size = max(1, math.ceil(len(tasks) / _BATCHES))
    batches = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    if scheduler:
        finished = _on_cluster(work, shared, batches, scheduler)
    else:
        finished = _on_this_machine(work, shared, batches, n_jobs)

    results: list[Result] = []
    # Passing disable=False would override the TQDM_DISABLE variable.
    silence = {} if progress else {"disable": True}
    with tqdm(total=len(tasks), desc=name, mininterval=0.5, ncols=79, **silence) as bar:
        for batch in finished:
            results += batch
            bar.update(len(batch))
    return results


def warm_up(n_jobs: int) -> None:
    """Start the worker processes and have them load subcal, without waiting. A later study finds them ready."""
    processes = _processes(n_jobs, _BATCHES)
    if processes > 1:
        _warming.append(_parallel(processes)(joblib.delayed(_load_subcal)() for _ in range(processes)))


def _load_subcal() -> None:
    # Importing and resampling make many small objects, and collecting them less often saves time.
    gc.set_threshold(100_000)
    import_module("analysis.studies.assessment")


def _processes(n_jobs: int, batches: int) -> int:
    return max(1, min(joblib.effective_n_jobs(n_jobs), joblib.cpu_count(), batches))


def _parallel(processes: int) -> joblib.Parallel:
    return joblib.Parallel(processes, return_as="generator", batch_size=1, pre_dispatch="all")


def _on_this_machine(
    work: Callable[[Shared, Task], Result], shared: Shared, batches: list[Sequence[Task]], n_jobs: int
) -> Iterator[list[Result]]:
    while _warming:
        list(_warming.pop())
    parallel = _parallel(_processes(n_jobs, len(batches)))
    try:
        yield from parallel(joblib.delayed(_run_batch)(work, shared, batch) for batch in batches)
    except (pickle.PicklingError, BrokenProcessPool) as error:
        if isinstance(error, TerminatedWorkerError):
            raise InputError("A worker process died, most likely for lack of memory. Lower n_jobs.") from None
        raise _cannot_travel(error.__cause__ or error, "Set n_jobs=1") from None


def _on_cluster(
    work: Callable[[Shared, Task], Result], shared: Shared, batches: list[Sequence[Task]], address: str
) -> Iterator[list[Result]]:
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise InputError('scheduler needs Dask. In the subcal folder, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from None

    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address!r} has no workers. Start some.") from None
        try:
            # Unlike scattered data, a task's result can be made again when the worker that holds it dies.
            data = client.submit(pickle.loads, cloudpickle.dumps(shared), key=f"subcal-data-{uuid.uuid4().hex}")
            failure = data.exception()
            if failure is not None:
                raise failure
        except (pickle.PicklingError, TypeError, ImportError, AttributeError) as error:
            raise _cannot_travel(error, "Run it without scheduler, with n_jobs=1") from None
        futures = [client.submit(_run_batch, work, data, batch, pure=False) for batch in batches]
        for future in futures:
            yield future.result()


def _cannot_travel(cause: BaseException, mend: str) -> InputError:
    """Functions and classes from a notebook travel by value. An open file or a module that the workers lack cannot."""
    last_line = str(cause).strip('"\n').splitlines()[-1]
    return InputError(
        f"The learner cannot be sent to other processes ({last_line}). {mend}, or let the learner itself make "
        "whatever cannot be copied."
    )


def _run_batch(work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]) -> list[Result]:
    # Threads would change the order of sums, and with it the last digits.
    with _thread_pools().limit(limits=1):
        return [work(shared, task) for task in tasks]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
