"""An assessment's checks, findings and mends, as tables and as arguments to paste."""

import json
from collections.abc import Mapping, Sequence

import pandas as pd

from analysis.studies.checks import Check
from analysis.studies.findings import Finding
from analysis.studies.mends import Mend

Arguments = dict[str, str | list[str]]
_COLUMNS = [
    *("kind", "term", "size", "mend", "matters", "p_value", "time", "description"),
    *("size_lower", "size_upper", "share_off", "share_off_lower", "share_off_upper"),
]


def _arguments_for_the_study(finding: Finding) -> Arguments:
    """The mend for a bias of the study itself. Its held-out patients share the bias, so they cannot test it."""
    mend = finding.check.mend
    is_of_the_study = finding.check.kind in ("censoring", "missing")
    return dict(mend) if is_of_the_study and isinstance(mend, Mapping) else {}


def all_mends(findings: Sequence[Finding], offered: Sequence[Mend], formula: str) -> Arguments:
    """The mends that help, with all edits in one formula."""
    arguments: Arguments = {}
    for mend in offered:
        arguments |= mend.settings(str(arguments.get("formula", formula)))
    for finding in findings:
        if finding.matters:
            arguments |= _arguments_for_the_study(finding)
    return arguments


def _mend_text(finding: Finding, offered: Sequence[Mend], formula: str) -> str:
    """A whole formula, arguments by name, advice, or nothing."""
    if isinstance(finding.check.mend, str):
        return finding.check.mend
    arguments = _arguments_for_the_study(finding)
    for mend in offered:
        if mend.is_for(finding.check):
            arguments |= Mend.of(finding.check).settings(formula)
    if "formula" in arguments:
        return str(arguments["formula"])
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in arguments.items())


def findings_table(findings: Sequence[Finding], offered: Sequence[Mend], formula: str) -> pd.DataFrame:
    rows = []
    for finding in findings:
        row = {
            "kind": finding.check.kind,
            "term": finding.check.term,
            "mend": _mend_text(finding, offered, formula),
            "matters": finding.matters,
            "p_value": finding.check.p_adjusted,
            "time": finding.time,
            "description": finding.description(),
        }
        rows.append(row | finding.share_far_off.columns("size") | finding.share_off.columns("share_off"))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"size": float, "matters": bool})


def checks_table(checks: Sequence[Check]) -> pd.DataFrame:
    rows = [(check.kind, check.term, check.p_value, check.p_adjusted) for check in checks]
    table = pd.DataFrame(rows, columns=["kind", "term", "p_value", "p_adjusted"])
    return table.dropna(subset="p_value").sort_values("p_value", ignore_index=True)
