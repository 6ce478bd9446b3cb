"""The plot of error against latency."""

from __future__ import annotations

from pathlib import Path

import matplotlib as mpl
import pandas as pd
from contenders import PRESETS
from matplotlib.figure import Figure

_PANELS = {"record": "One record, µs", "batch": "In a batch, µs a row"}
_MARKERS = "oDP*s^vX"
_OURS, _THEIRS = "#0b62d6", "#555555"


def plot(means: pd.DataFrame, path: Path) -> None:
    """`means` has a row for each method, and a column for each measure."""
    drawing = Figure(figsize=(10, 4), layout="constrained")
    panels = drawing.subplots(1, len(_PANELS), sharey=True)
    for panel, (measure, label) in zip(panels, _PANELS.items(), strict=True):
        for marker, (method, found) in zip(_MARKERS, means.iterrows(), strict=False):
            name, colour = (f"faircut {method}", _OURS) if method in PRESETS else (method, _THEIRS)
            panel.scatter(found[measure], found["RMSE"], 70, colour, marker=marker, label=name)
        panel.set(xscale="log", xlabel=label, axisbelow=True)
        panel.xaxis.set_major_formatter("{x:,g}")
        panel.xaxis.set_minor_formatter("")
        panel.margins(0.1)
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("RMSE, as a share of the column mean's")
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    drawing.suptitle("Error against latency: lower and further left is better")
    with mpl.rc_context({"svg.hashsalt": "", "svg.fonttype": "none"}):  # a small, stable file
        drawing.savefig(path, metadata={"Date": None})
