"""Noticing that a parameter has changed since a notebook's set-up cell ran."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from IPython import get_ipython
from IPython.core.interactiveshell import ExecutionInfo

from analysis.report.page import Page


@dataclass(eq=False)
class _Watcher:
    page: Page
    variables: Mapping[str, object]
    names: Collection[str]
    after_set_up: dict[str, str] | None = None

    def __call__(self, cell: ExecutionInfo) -> None:
        now = {name: repr(self.variables.get(name)) for name in self.names}
        if self.after_set_up is None:
            self.after_set_up = now
        changed = [name for name in now if now[name] != self.after_set_up[name]]
        sets_up_again = "Run(" in (cell.raw_cell or "")
        if changed and not sets_up_again:
            caution = (
                f"Changed since the set-up cell ran: {', '.join(changed)}. Results may still use the old "
                "values. Set parameters in their own cell, then choose Run All Cells."
            )
            self.page.warn([caution])


def watch(page: Page, variables: Mapping[str, object], names: Collection[str]) -> None:
    """Put a caution above each later cell for as long as one of these variables differs from its value now."""
    shell = get_ipython()
    if shell is None:
        return
    for callback in list(shell.events.callbacks["pre_run_cell"]):
        if isinstance(callback, _Watcher):
            shell.events.unregister("pre_run_cell", callback)
    shell.events.register("pre_run_cell", _Watcher(page, variables, names))
