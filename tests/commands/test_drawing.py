"""How plots and tables are drawn: whole labels, true legend keys, every marker, and no lone row."""

import re
import subprocess
from xml.etree import ElementTree

import numpy as np
from matplotlib.textpath import TextPath

from soifit.blocks.common.comparison import with_shared_colours
from soifit.blocks.plots import Axis, Plot, Series
from soifit.cards.card import Table
from soifit.reporting import drawing
from soifit.reporting.summary import Part, Summary


def panel(*series):
    return drawing.panel(Plot("", Axis("x"), Axis("y"), list(series)))


def elements(drawn, tag):
    return ElementTree.fromstring(drawn["svg"]).iter("{http://www.w3.org/2000/svg}" + tag)


def marks(drawn):
    return next(one.get("d") for one in elements(drawn, "path") if one.get("stroke") == "#0072B2")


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
    assert marks(panel(Series(x, x, "points", 0, scatter=True))).count("M") == 100


def test_unused_points_beyond_the_sweep_axis_are_not_piled_on_its_edge():
    x, far = np.array([0.1, 0.2]), np.arange(1.0, 9.0)
    drawn = panel(Series(x, x, "points", 0), Series(far, far, "unused", None))
    crosses = next(one.get("d") for one in elements(drawn, "path") if one.get("stroke") == "#8a8a8a")
    assert len(set(re.findall(r"M([\d.]+) ", crosses))) == far.size


def test_a_label_has_one_colour_in_the_plots_of_a_chapter():
    x = np.arange(3.0)

    def plot(*labels):
        both = [(Series(x, x, "points", n, one), Series(x, x, "line", n)) for n, one in enumerate(labels)]
        return Plot("", Axis("x"), Axis("y"), [*sum(both, ())], [line for _, line in both])

    fewer, more = with_shared_colours([plot("0.6 V"), plot("0.4 V", "0.6 V")])
    assert [one.colour for one in (*fewer.series, *fewer.residuals)] == [1, 1, 1]
    assert [one.colour for one in more.series] == [0, 0, 1, 1]


def test_a_point_lies_on_its_ticks_and_a_gap_breaks_a_line():
    x = np.array([0.0, 1.0, np.nan, 3.0, 4.0])
    drawn = panel(Series(x, x, "line", 0))
    assert re.sub("[^ML]", "", marks(drawn)) == "MLML"
    across, up = map(float, marks(drawn).rpartition("L")[2].split())
    ticks = {one.get("text-anchor"): one for one in elements(drawn, "text") if one.text == "4"}
    assert across == float(ticks["middle"].get("x")) and abs(up - float(ticks["end"].get("y"))) < 3


def test_an_axis_title_stays_text():
    title = 'a<b>&"c"'
    drawn = drawing.panel(Plot("", Axis(title + "\x00"), Axis("y"), [Series([0, 1], [0, 1])]))
    assert title in [one.text for one in elements(drawn, "text")]


def test_a_table_leaves_no_lone_row_on_a_page(program):
    def rows_by_page(count):
        table = Table(title="", columns=["Name"], units=[""], rows=[["entry"]] * count)
        pdf = Summary("", "", "", [Part("", tables=[table])]).pdf()
        pages = subprocess.check_output([program("pdftotext"), "-", "-"], input=pdf).split(b"\f")[:-1]
        return [page.count(b"entry") for page in pages]

    full = rows_by_page(80)[0]
    assert rows_by_page(full + 1) == [full - 4, 5]
