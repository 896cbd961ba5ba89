from analysis.report.folder import publish, staged

__all__ = ["publish", "staged"]
