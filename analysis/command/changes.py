"""Noticing that a parameter has changed since a notebook's set-up cell ran."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from IPython import get_ipython

from analysis.report.page import Page


@dataclass(eq=False)
class _Watcher:
    page: Page
    variables: Mapping[str, Any]
    names: Collection[str]
    after_set_up: dict[str, str] | None = None

    def __call__(self, cell: Any) -> None:
        now = {name: repr(self.variables.get(name)) for name in self.names}
        self.after_set_up = self.after_set_up or now
        changed = [name for name in now if now[name] != self.after_set_up[name]]
        if changed and "Run(" not in cell.raw_cell:
            self.page.warn(
                [
                    f"Changed since the set-up cell ran: {', '.join(changed)}. Results may still use the old "
                    "values. Set parameters in their own cell, then choose Run All Cells."
                ]
            )


def watch(page: Page, variables: Mapping[str, Any], names: Collection[str]) -> None:
    """Put a caution above each later cell for as long as one of these variables differs from its value now."""
    if shell := get_ipython():
        for earlier in [each for each in shell.events.callbacks["pre_run_cell"] if isinstance(each, _Watcher)]:
            shell.events.unregister("pre_run_cell", earlier)
        shell.events.register("pre_run_cell", _Watcher(page, variables, names))
