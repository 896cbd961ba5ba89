"""Noticing that a parameter has changed since a notebook's set-up cell ran."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from IPython import get_ipython

from analysis.base.errors import InputError
from analysis.command.parameters import PARAMETERS
from analysis.report.page import Page


@dataclass(eq=False)
class _Watcher:
    page: Page
    variables: Mapping[str, Any]
    given: Mapping[str, Any]
    completed: Mapping[str, Any]

    def _has_changed(self, name: str) -> bool:
        try:
            return PARAMETERS[name].parse(self.variables[name]) not in (self.given[name], self.completed[name])
        except InputError:
            return True

    def __call__(self, cell: Any) -> None:
        changed = [name for name in self.given if name in self.variables and self._has_changed(name)]
        if changed and "Run(" not in cell.raw_cell:
            self.page.warn(
                [
                    f"Changed since the set-up cell ran: {', '.join(changed)}. Results of the old and new values "
                    "now mix, and the old ones are recorded. Set parameters in their own cell, then run all cells."
                ]
            )


def watch(page: Page, variables: Mapping[str, Any], given: Mapping[str, Any], completed: Mapping[str, Any]) -> None:
    """Put a caution above each later cell for as long as `variables` differ from the run's parameters."""
    if shell := get_ipython():
        for earlier in [each for each in shell.events.callbacks["pre_run_cell"] if isinstance(each, _Watcher)]:
            shell.events.unregister("pre_run_cell", earlier)
        shell.events.register("pre_run_cell", _Watcher(page, variables, given, completed))
