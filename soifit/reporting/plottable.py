"""The figures of a result, apart from its report: as matplotlib figures, and as PNG or SVG files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from soifit.blocks.plots import Figures, FigureSection, Plot
from soifit.support.arguments import checked
from soifit.support.display import Presentable
from soifit.support.errors import InputError, listing
from soifit.support.output import ResultFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ImageFormat = Literal["png", "svg"]
FIGURES_FOLDER = "figures"
_MOST_NAME_LETTERS = 120
# At twice its size in the report, a PNG is sharp on a slide.
_ALONE = """#import "style.typ": *
#import "{template}": *
#show: lettered
#set page(width: auto, height: auto, margin: 12pt, fill: white)
#let chart = content.chart
#std.scale(200%, reflow: true, {call})
"""


@dataclass(frozen=True)
class TypstChart:
    """A figure that a template draws. ``call`` is Typst code of ours, which finds ``data`` as `chart`."""

    title: str
    template: str
    call: str
    data: Mapping[str, Any]


class Plottable(Presentable):
    """A result with figures. They are those of its report."""

    def _sections(self) -> Sequence[FigureSection]:
        raise NotImplementedError

    def _charts(self) -> Sequence[TypstChart]:
        """The report's figures that are no `Plot`, such as wafer maps."""
        return ()

    @checked
    def plot(self, title: str = "") -> "list[Figure]":
        """The report's plots as matplotlib figures. In a notebook they show themselves.

        With ``title``, only those that have this text in their own title or in that of their section.
        """
        from soifit.reporting.matplotlib_figures import FigureList, as_figure

        every = [(f"{section}: {plot.title}", plot) for section, plot in _plots(self)]
        chosen = [plot for name, plot in every if title.casefold() in name.casefold()]
        if title and not chosen:
            names = listing(dict.fromkeys(repr(name) for name, _ in every), 12) or "none"
            raise InputError(f"No plot has {title!r} in its title. The titles are: {names}.")
        return FigureList(map(as_figure, chosen))

    @checked
    def save_figures(
        self, folder: str | PathLike[str], format: ImageFormat = "png", *, force: bool = False
    ) -> list[Path]:
        """Write each figure of the report into ``folder`` as a "png" or "svg" file, and return the paths.

        The figures of an earlier call are replaced. A file that soifit did not write, or that was changed
        since, is an InputError unless ``force`` is set.
        """
        if not (files := figure_files(self, format)):
            raise InputError("This result has no figures, so nothing was written.")
        return ResultFolder(Path(folder), "report --figures", force).replace(files)


def all_sections(figures: Figures) -> list[FigureSection]:
    """The first page's plots, and then the sections."""
    return [FigureSection("Summary", "", figures.main), *figures.sections]


def _plots(result: Plottable) -> list[tuple[str, Plot]]:
    """Each plot that has something to show, with the title of its section."""
    return [(one.title, plot) for one in result._sections() for plot in one.plots if plot.series]


def _file_words(text: str) -> str:
    """ "|Id|, Vg -1 V, L 1 µm" as "id-vg-minus1v-l-1um"."""
    text = re.sub(r"(?<!\w)[-−](?=\d)", "minus", text.replace("µ", "u").replace("°", ""))
    text = re.sub(r"(?<=\d) (?=[fpnum]?[VCms]\b)", "", text)
    return "-".join(re.findall(r"[a-z0-9]+(?:\.\d[a-z0-9]*)?", text.lower()))


def _plot_name(section: str, plot: Plot) -> str:
    """The section, the axes and the title. What one of them repeats of another is left out."""
    axes = f"{_file_words(plot.y.label)}-vs-{_file_words(plot.x.label)}"
    parts = [_file_words(re.sub(r"Data and model(: [^,]*)?", "", section)), axes]
    title = _file_words(plot.title.replace(" against ", " vs "))
    return "_".join(filter(None, [*parts, "" if title == axes else title]))


def figure_files(result: Plottable, format: ImageFormat, folder: str = "") -> dict[str, bytes]:
    """Each figure as the report draws it, by a file name of its number and of what it shows."""
    from soifit.reporting.drawing import panel
    from soifit.reporting.typesetting import typeset

    charts = [
        (_plot_name(section, plot), TypstChart(plot.title, "panels.typ", "panel(chart)", panel(plot)))
        for section, plot in _plots(result)
    ]
    charts += [(_file_words(chart.title), chart) for chart in result._charts()]
    files, digits = {}, max(len(str(len(charts))), 2)
    for number, (words, chart) in enumerate(charts, 1):
        name = Path(folder, f"{number:0{digits}}-{words[:_MOST_NAME_LETTERS].rstrip('-_.')}.{format}")
        source = _ALONE.format(template=chart.template, call=chart.call)
        files[name.as_posix()] = typeset(source, {"chart": chart.data}, format)
    return files


def add_figures(result: Plottable, folder: Path, format: ImageFormat, force: bool) -> list[Path]:
    """Put the figures into the result's own ``folder``. They go when that result is replaced."""
    files = figure_files(result, format, FIGURES_FOLDER)
    return ResultFolder(folder, force=force).add(files) if files else []
