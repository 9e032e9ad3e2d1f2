"""How plots and tables are drawn: whole labels, true legend keys, every marker, and no lone row."""

import re
import subprocess

import numpy as np
from matplotlib.textpath import TextPath

from soifit.blocks.plots import Axis, Plot, Series
from soifit.cards.card import Table
from soifit.reporting.drawing import Painter
from soifit.reporting.summary import Part, Summary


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


def test_a_table_leaves_no_lone_row_on_a_page(program):
    def rows_by_page(count):
        table = Table(title="", columns=["Name"], units=[""], rows=[["entry"]] * count)
        pdf = Summary("", "", "", [Part("", tables=[table])]).pdf()
        pages = subprocess.check_output([program("pdftotext"), "-", "-"], input=pdf).split(b"\f")[:-1]
        return [page.count(b"entry") for page in pages]

    full = rows_by_page(80)[0]
    assert rows_by_page(full + 1) == [full - 4, 5]
