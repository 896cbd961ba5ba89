"""A Jupyter kernel in this very Python, which leaves no process and no file behind.

The module imports little, so that the kernel can start while the command is still loading papermill.
"""

import contextlib
import os
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil
from jupyter_client.client import KernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner
from jupyter_core.utils import run_sync

from analysis.base.stopping import on_stop, owned_name, remove_abandoned, uninterrupted

_SCRATCH_PREFIX = "subcal-"
# A socket's path may have about 100 bytes, and its own name takes some.
_LONGEST_SCRATCH_PATH = 90
# A kernel that has used joblib would wait in vain for its helper process, which ends only after it.
_SECONDS_TO_END = 0.5
_ARGUMENTS = (
    "--HistoryManager.hist_file=:memory:",
    # Importing and drawing make many small objects, and collecting them less often saves time.
    "--InteractiveShellApp.exec_lines=__import__('gc').set_threshold(100_000)",
    # The user's own modules can be imported, but an analysis.py among them must not shadow the package.
    "--InteractiveShellApp.ignore_cwd=True",
    "--InteractiveShellApp.exec_lines=__import__('sys').path.append('')",
    "--IPKernelApp.log_level=CRITICAL",
)


class Kernel(AsyncKernelManager):
    """Ignores registered kernels: one called python3 may belong to another environment."""

    def __init__(self) -> None:
        super().__init__(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self._clients: list[KernelClient] = []
        self._process_group: int | None = None
        self._process: psutil.Process | None = None
        self._deadline = 0.0
        self._scratch = _private_folder()
        self.connection_file = str(self._scratch / "kernel.json")
        if os.name == "posix" and len(os.fsencode(self._scratch)) < _LONGEST_SCRATCH_PATH:
            # Socket files in a private folder open no port.
            self.transport = "ipc"
            self.ip = str(self._scratch / "k")

    def launch(self, folder: Path, first_lines: Sequence[str]) -> None:
        """Start the process, without waiting until it is ready."""
        # An older ipykernel would print a note on its debugger, both here and in the kernel.
        os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")
        environment = {
            **os.environ,
            "PYTHONSAFEPATH": "1",
            # A learner that uses joblib shares large arrays through files, which must not outlive an interrupted run.
            "JOBLIB_TEMP_FOLDER": str(self._scratch),
        }
        arguments = [*_ARGUMENTS, *(f"--InteractiveShellApp.exec_lines={line}" for line in first_lines)]
        run_sync(self.start_kernel)(cwd=str(folder), env=environment, extra_arguments=arguments)
        if isinstance(self.provisioner, LocalProvisioner):
            self._process_group = self.provisioner.pgid
            self._process = psutil.Process(self.provisioner.pid)

    def client(self, **options: object) -> KernelClient:  # type: ignore[override]
        self._clients.append(super().client(**options))
        return self._clients[-1]

    def ask_to_end(self) -> None:
        """Let the kernel close its files in good order, while the command goes on."""
        run_sync(self.request_shutdown)()
        self._deadline = time.monotonic() + _SECONDS_TO_END

    def kill(self) -> None:
        """End whatever is left of the kernel and its workers."""
        with contextlib.suppress(ProcessLookupError, PermissionError, psutil.Error):
            if self._process_group and hasattr(os, "killpg"):
                os.killpg(self._process_group, signal.SIGKILL)
            elif self._process:  # Windows has no process groups to end.
                for process in [self._process, *self._process.children(recursive=True)]:
                    with contextlib.suppress(psutil.Error):
                        process.kill()

    def close(self) -> None:
        try:
            while time.monotonic() < self._deadline and run_sync(self.is_alive)():
                time.sleep(0.02)
            self.kill()
            if self.provisioner and self.has_kernel:
                run_sync(self.provisioner.wait)()
            for client in self._clients:
                client.stop_channels()
            run_sync(self.cleanup_resources)()
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)
            if self._process:
                # On Linux joblib's locks are files, which a killed kernel could not remove.
                for lock in Path("/dev/shm").glob(f"sem.loky-{self._process.pid}-*"):
                    lock.unlink(missing_ok=True)


@contextlib.contextmanager
def started_kernel(folder: Path, first_lines: Sequence[str] = ()) -> Iterator[Kernel]:
    """A kernel that works in `folder`, and runs the `first_lines` before any cell."""
    kernel = Kernel()
    is_interrupted = False

    def interrupt(*_: object) -> None:
        # To raise here would tear through the event loop. Without its kernel, the run ends by itself.
        nonlocal is_interrupted
        is_interrupted = True
        kernel.kill()

    try:
        with on_stop(interrupt):
            kernel.launch(folder, first_lines)
            if not is_interrupted:
                yield kernel
    finally:
        with uninterrupted():
            kernel.close()
        # Whatever else went wrong was then caused by the interrupt.
        if is_interrupted:
            raise KeyboardInterrupt from None


def _private_folder() -> Path:
    temporary = Path(tempfile.gettempdir())
    remove_abandoned(temporary, _SCRATCH_PREFIX)
    folder = temporary / owned_name(_SCRATCH_PREFIX)
    folder.mkdir(mode=0o700)
    return folder
