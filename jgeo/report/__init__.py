"""An interactive page of a result. Python lays it out and packs the numbers; Plotly draws them."""

from jgeo.report.page import Report

__all__ = ["Report"]
