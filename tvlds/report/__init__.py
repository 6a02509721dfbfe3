"""Figures, and the HTML report of a run."""

from tvlds.report.figures import coefficient_figure
from tvlds.report.page import write_report
from tvlds.report.trace import PathTrace

__all__ = ["PathTrace", "coefficient_figure", "write_report"]
