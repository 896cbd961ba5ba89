"""Independent tasks on this machine's cores or on a Dask cluster, with the same results on either.

Functions and classes that a notebook defines travel to the workers by value, through cloudpickle.
"""

import math
import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import cache, partial
from numbers import Integral
from typing import Generic, TypeVar

import cloudpickle
import joblib
from threadpoolctl import ThreadpoolController, threadpool_limits
from tqdm import tqdm

from analysis.base.errors import InputError, SubcalWarning, warn_all
from analysis.studies.pool import Pool

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough for an even load and a moving progress bar, and few enough that sending them costs little.
_BATCHES = 50
_WORKER_DIED = (
    "A worker process died, most likely for lack of memory. Lower n_jobs. With n_jobs=1, any other cause will show."
)


class _TravelError(Exception):
    """The work cannot be copied to another process: it holds an open file, say, or needs a module that is not there."""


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

    # Passing disable=False would override the TQDM_DISABLE variable.
    silence = {} if progress else {"disable": True}
    with tqdm(total=len(tasks), desc=name, mininterval=0.5, ncols=79, **silence) as bar:
        if not scheduler:
            return _LocalRun(work, shared, batches, bar).results(_workers(n_jobs, len(batches)))
        results: list[Result] = []
        for batch in _on_cluster(work, shared, batches, scheduler):
            results += batch
            bar.update(len(batch))
        return results


def warm_up(n_jobs: int) -> None:
    """Start the worker processes, without waiting. A later study finds them ready."""
    workers = _workers(n_jobs, _BATCHES)
    if workers:
        Pool.of(workers).submit(int)


def start_ahead(job: Callable[[], Result], n_jobs: int) -> Callable[[], Result]:
    """Let a worker start on a side calculation, whose cautions are dropped. Call what this returns for the result.

    Without a second process, the job is done at that call.
    """
    if not _workers(n_jobs, 2):
        return partial(_quietly, job)
    pool = Pool.of(1)
    future = pool.submit(_quietly, job)

    def result() -> Result:
        try:
            return future.result()
        except BrokenExecutor:
            pool.kill()
            raise InputError(_WORKER_DIED) from None

    return result


def _workers(n_jobs: int, batches: int) -> int:
    """How many processes to use beside this one, which does its share."""
    processes = min(joblib.effective_n_jobs(n_jobs), joblib.cpu_count(), batches)
    return max(0, processes - 1)


class _LocalRun(Generic[Shared, Task, Result]):
    """This process and its workers each take the next batch whenever they are free."""

    def __init__(
        self, work: Callable[[Shared, Task], Result], shared: Shared, batches: list[Sequence[Task]], bar: tqdm
    ) -> None:
        self._work = work
        self._shared = shared
        self._batches = batches
        self._bar = bar
        self._waiting = deque(range(len(batches)))
        self._finished: dict[int, list[Result]] = {}

    def results(self, workers: int) -> list[Result]:
        if workers:
            try:
                self._share_with(workers)
            except _TravelError as error:
                warn_all([f"The learner cannot be copied to other processes ({error}), so only one was used."])
        self._waiting = deque(number for number in range(len(self._batches)) if number not in self._finished)
        self._take_batches(self._run_here)

        results = []
        for number in range(len(self._batches)):
            results += self._finished[number]
        return results

    def _share_with(self, workers: int) -> None:
        packed = _pack(self._work, self._shared)
        pool = Pool.of(workers)

        def run_there(batch: Sequence[Task]) -> list[Result]:
            return pool.submit(_run_packed, packed, batch).result()

        # A thread waits on each worker. Where batches are many, a second one keeps the next batch ready.
        has_many_batches = len(self._batches) >= 10 * (workers + 1)
        threads = 2 * workers if has_many_batches and pool.size == workers else workers
        with ThreadPoolExecutor(threads) as waiters:
            try:
                errands = [waiters.submit(self._take_batches, run_there) for _ in range(threads)]
                # A learner's own threads would compete with the workers.
                with threadpool_limits(limits=1):
                    self._take_batches(self._run_here)
                for errand in errands:
                    errand.result()
            except BaseException as error:
                self._waiting.clear()
                pool.kill()
                if isinstance(error, BrokenExecutor):
                    raise InputError(_WORKER_DIED) from None
                raise

    def _run_here(self, batch: Sequence[Task]) -> list[Result]:
        return _run_batch(self._work, self._shared, batch)

    def _take_batches(self, run: Callable[[Sequence[Task]], list[Result]]) -> None:
        """Until none is left. A failure leaves none for the others either."""
        while True:
            try:
                number = self._waiting.popleft()
            except IndexError:
                return
            try:
                self._finished[number] = run(self._batches[number])
            except BaseException:
                self._waiting.clear()
                raise
            self._bar.update(len(self._batches[number]))


def _on_cluster(
    work: Callable[[Shared, Task], Result], shared: Shared, batches: list[Sequence[Task]], address: str
) -> Iterator[list[Result]]:
    try:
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
            raise InputError(
                f"The learner cannot be sent to the cluster ({error}). Install its modules on the workers, let the "
                "learner itself make whatever cannot be copied, or run it without scheduler."
            ) from None
        futures = [client.submit(_run_batch, work, data, batch, pure=False) for batch in batches]
        for future in futures:
            yield future.result()


def _pack(work: Callable[[Shared, Task], Result], shared: Shared) -> bytes:
    try:
        return cloudpickle.dumps((work, shared))
    except Exception as error:  # A user's object may raise anything.
        raise _TravelError(error) from None


def _run_packed(packed: bytes, tasks: Sequence[Task]) -> list:
    try:
        work, shared = pickle.loads(packed)
    except Exception as error:
        raise _TravelError(str(error)) from None
    return _run_batch(work, shared, tasks)


def _run_batch(work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]) -> list[Result]:
    # Threads would change the order of sums, and with it the last digits.
    with _thread_pools().limit(limits=1):
        return [work(shared, task) for task in tasks]


def _quietly(job: Callable[[], Result]) -> Result:
    with _thread_pools().limit(limits=1), warnings.catch_warnings(action="ignore", category=SubcalWarning):
        return job()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
