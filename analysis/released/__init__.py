"""Thin forwards that keep users' copies of released notebooks running. Nothing else imports them."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# A module's name in a release, and where its contents are now.
FORWARDS = {
    "analysis.cli": "analysis.command.cli",
    "analysis.errors": "analysis.base.errors",
    "analysis.report.plots": "analysis.released.plots",
    "analysis.report.run": "analysis.released.run",
    "analysis.report.show": "analysis.released.show",
    "analysis.validation": "analysis.studies",
    "analysis.validation.claims": "analysis.paper.claims",
    "analysis.validation.power": "analysis.paper.power",
    "analysis.validation.scores": "analysis.released.scores",
    "analysis.validation.simulation": "analysis.paper.simulation",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in FORWARDS else None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(FORWARDS[module.__name__])
        vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("_")})


def install() -> None:
    sys.meta_path.append(_Forwarder())
