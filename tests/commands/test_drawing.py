"""What a panel shows: whole labels, true legend keys, and every marker of a scatter plot."""

import re

import numpy as np
from matplotlib.textpath import TextPath

from soifit.blocks.plots import Axis, Plot, Series
from soifit.reporting.drawing import Painter


def panel(*series):
    return Painter().panel(Plot("", Axis("x"), Axis("y"), list(series)))


def test_a_long_tick_label_at_the_edge_is_not_cut():
    x = np.array([-0.02035, -0.01962])
    labels = re.findall(r'middle" x="([\d.]+)"[^>]*>(−0[\d.]+)<', panel(Series(x, x))["svg"])
    place, last = labels[-1]
    assert last == "−0.0196" and float(place) + TextPath((0, 0), last, 6.5).get_extents().width / 2 < 245


def test_a_legend_key_has_the_dashes_of_its_line():
    x = np.arange(3.0)
    solid, dashed = panel(Series(x, x, "line", 0, "A"), Series(x, x, "dashed", 1, "B"))["legend"]
    assert (solid["dashes"], dashed["dashes"]) == ((), (3, 1.6))


def test_a_scatter_plot_is_not_thinned():
    x = np.arange(100.0)
    assert panel(Series(x, x, "points", scatter=True))["svg"].count("<use ") == 100
