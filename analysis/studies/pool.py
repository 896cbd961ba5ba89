"""The worker processes on this machine. They stay between studies, because each takes seconds to load subcal."""

import gc
from collections.abc import Callable
from concurrent.futures import Future
from importlib import import_module
from typing import ClassVar, TypeVar

from joblib.externals.loky import ProcessPoolExecutor

Result = TypeVar("Result")

_IDLE_SECONDS = 300
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


class Pool:
    """Not joblib's own pool, which a learner may be using, and which takes no work in the background."""

    _current: ClassVar["Pool | None"] = None

    def __init__(self, size: int) -> None:
        self.size = size
        one_thread = dict.fromkeys(_THREAD_VARIABLES, "1")
        self._executor = ProcessPoolExecutor(size, timeout=_IDLE_SECONDS, initializer=_load_subcal, env=one_thread)

    @classmethod
    def of(cls, size: int) -> "Pool":
        """A pool with at least so many workers."""
        if cls._current is not None and cls._current.size < size:
            cls._current._executor.shutdown(wait=False)
            cls._current = None
        if cls._current is None:
            cls._current = cls(size)
        return cls._current

    def submit(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        return self._executor.submit(function, *arguments)

    def kill(self) -> None:
        """End the workers and their tasks. The next study gets new ones."""
        if Pool._current is self:
            Pool._current = None
        self._executor.shutdown(kill_workers=True)


def _load_subcal() -> None:
    # Importing and resampling make many small objects, and collecting them less often saves time.
    gc.set_threshold(100_000)
    import_module("analysis.studies.assessment")
