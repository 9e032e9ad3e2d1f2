"""The figures of a floating-body report."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from soifit.blocks.body.binning import binned
from soifit.blocks.body.records import sample_counts
from soifit.blocks.body.stimulus import OnPhase, PulseBias, Stimulus
from soifit.blocks.common.comparison import MOST_PANELS, setting_label, spread_out, used_rows
from soifit.blocks.common.rows import Rows
from soifit.blocks.plots import Axis, Figures, FigureSection, KeyValue, Plot, Series
from soifit.cards.card import Card
from soifit.fitting.problem import Vector
from soifit.measurements.table import numbers
from soifit.measurements.units import format_quantity
from soifit.models import floating_body as model
from soifit.models.floating_body import FloatingBody

_TIME, _RATIO = Axis("Time after turn-on", "s", log=True), Axis("Id / Id(dc)")
_MOST_RECORDS, _MOST_BIASES, _MOST_PULSES = 7, 4, 60  # more would crowd a plot
_PAPER_TRAIN = (1e-3, 1e-3, 20)  # t_off, t_on and pulses of the paper's Fig. 7
_LINE_POINTS, _PEAK_POINTS, _MARGIN = 60, 8, 3  # the line of peaks passes the off-times by this factor
_LEAST_PEAK, _LOG_FLOOR, _PULSE_START = 1e-12, 1e-5, 1e-4  # shares of id_dc, of the peak, and of t_on


def family_figures(devices: Mapping[str, "BodyPlots"]) -> Figures:
    """All figures of the first device, which is the reference, and a panel for each device by its label."""
    (name, reference), *others = devices.items()
    figures = reference.figures()
    if not others:
        return figures
    panels = [plot for title, plots in devices.items() for plot in plots.overview(title)]
    caption = (
        "Markers are the data and lines are the model. Both are divided by the model's steady current. "
        f"The later sections show the reference device, with {name}."
    )
    if len(panels) > MOST_PANELS:
        caption += f" {MOST_PANELS} of the {len(panels)} devices are shown."
    section = FigureSection("Each device", caption, [panels[n] for n in spread_out(len(panels), MOST_PANELS)])
    return replace(figures, main=[panels[0], panels[-1]], sections=[section, *figures.sections])


def has_open_body_potential(card: Card) -> bool:
    """Whether the data left the level or the scale of the body potential undetermined."""
    return any(
        one.status == "undetermined" for name, one in card.parameters.items() if name in ("KICK", "VBDC")
    )


class BodyPlots:
    def __init__(
        self, card: Card, rows: Rows, stimulus: Stimulus, steady: Vector, body: FloatingBody, bias: PulseBias
    ) -> None:
        """``steady`` is each row's steady current, and ``bias`` the card's own bias."""
        self._card, self._sign, self._body, self._bias = card, rows.sign, body, bias
        self._records, used, samples = stimulus.records, used_rows(rows), sample_counts(rows)
        ratio = rows.optional("id") / steady
        self._unused = binned(stimulus, ratio, samples, ~used).points
        self._points, places, point = binned(stimulus, ratio, samples, used)
        predicted = rows.sign * numbers(rows.data, "id_model")[places] / steady[places]
        self._points["model"] = np.bincount(point, predicted * samples[places]) / np.bincount(
            point, samples[places]
        )
        self._peak = max(float(self._points["model"].max()) - 1, _LEAST_PEAK)
        self._steady = steady[stimulus.at_bias(bias)]
        self._shown = [int(place) for place in np.unique([*self._points["record"], *self._unused["record"]])]

    def _biases(self) -> list[PulseBias]:
        return sorted(
            {self._records[place].bias for place in self._shown}, key=lambda c: (c != self._bias, c)
        )

    def overview(self, title: str) -> list[Plot]:
        """The records at the leading bias, if there are any."""
        return [replace(self._transients(bias), title=title) for bias in self._biases()[:1]]

    def figures(self) -> Figures:
        biases = self._biases()
        transients = [self._transients(bias) for bias in biases[:_MOST_BIASES]]
        if self._points.empty:
            return Figures(transients[:1], [])
        shown = [self._records[place] for place in self._shown]
        off_times = [one.t_off for one in shown if not one.pulse and one.bias == self._bias]
        off_times = [off_times[place] for place in spread_out(len(off_times), _MOST_RECORDS)]
        history = self._history()
        small = [self._transients(bias, logarithmic=True) for bias in biases[:_MOST_BIASES]]
        inside = "The model's internal quantities, which a bench cannot measure."
        if has_open_body_potential(self._card):
            inside += (
                " The data does not determine the level or the scale of the body potential, "
                "so these curves are only one of the possible solutions."
            )
        sections = [
            FigureSection(
                "Data and model",
                "Markers are the data, averaged over equal steps of log time, and lines are the model. Grey "
                "crosses were not used in the fit. Errors are in percent of the peak overshoot.",
                [plot for pair in zip(transients, small, strict=True) for plot in pair],
            ),
            FigureSection(
                "History",
                "The pulse train starts from the steady state with the gate off. Lines are the model, "
                "and markers are the data, if a train was measured.",
                history,
            ),
            FigureSection("Inside the device", inside, self._inside(off_times or [np.inf])),
        ]
        overshoot = KeyValue("Overshoot", self._peak, "%", "largest Id / Id(dc) − 1 in the measured records")
        main = [transients[0], self._peaks(off_times) if off_times else history[1]]
        return Figures(main, sections, (overshoot, "TSETTLE", "KICK", "RATE", "VBDC", "IS"))

    def _predicted(self, records: list[OnPhase], t: Vector) -> tuple[Vector, Vector]:
        """V and id/id_dc, a row a record."""
        stimulus = Stimulus(records, np.repeat(np.arange(len(records)), t.size), np.tile(t, len(records)))
        response = stimulus.response(self._body)
        return response.vbody.reshape(-1, t.size), (response.id / response.steady).reshape(-1, t.size)

    def _transients(self, bias: PulseBias, *, logarithmic: bool = False) -> Plot:
        places = [place for place in self._shown if self._records[place].bias == bias]
        series, residuals, base = [], [], float(logarithmic)
        for colour, at in enumerate(spread_out(len(places), _MOST_RECORDS)):
            one = self._records[places[at]]
            own, unused = (p[p["record"] == places[at]] for p in (self._points, self._unused))
            t, measured, predicted = (own[name].to_numpy() for name in ("t", "id", "model"))
            label = f"pulse {one.pulse}" if one.pulse else setting_label("t_off", one.t_off)
            floor = _LOG_FLOOR * self._peak if logarithmic else -np.inf
            data, line = (np.where(v - base > floor, v - base, np.nan) for v in (measured, predicted))
            series += [Series(t, data, "points", colour, label), Series(t, line, "line", colour)]
            if len(unused) and not logarithmic:
                series.append(
                    Series(unused["t"].to_numpy(), unused["id"].to_numpy(), "unused", None, "not used")
                )
            if t.size and not logarithmic:
                residuals.append(Series(t, (predicted - measured) / self._peak, "line", colour))
        supply = f"supply {self._sign * bias.vdd:g} V"
        note = (
            f"{_MOST_RECORDS} of the {len(places)} records are shown." if len(places) > _MOST_RECORDS else ""
        )
        if logarithmic:
            return Plot(
                f"Overshoot, {supply}", _TIME, Axis("Id / Id(dc) − 1", "%", log=True), series, note=note
            )
        return Plot(f"Drain current, {supply}", _TIME, _RATIO, series, residuals, note)

    def _peaks(self, off_times: list[float]) -> Plot:
        places = [p for p in self._points["record"].unique() if not self._records[p].pulse]
        places = [p for p in places if self._records[p].bias == self._bias]
        own = [self._points[self._points["record"] == place] for place in places]
        first = max((float(part["t"].iloc[0]) for part in own), default=0.0)
        positive = [t_off for t_off in off_times if t_off > 0] or [_PAPER_TRAIN[0]]
        steps = np.geomspace(min(positive) / _MARGIN, max(positive) * _MARGIN, _LINE_POINTS)
        records = [OnPhase(self._bias, t_off, 0.0, 0) for t_off in steps]
        line = self._predicted(records, np.array([first]))[1][:, 0]
        # The first few points' distance from the model is steadier than the first one alone.
        peaks = [
            np.interp(first, part["t"], part["model"])
            + (part["id"] - part["model"])[part["t"] >= first].iloc[:_PEAK_POINTS].mean()
            for part in own
        ]
        measured = np.array([self._records[place].t_off for place in places])
        series = [
            Series(measured, np.array(peaks), "points", 0, "data"),
            Series(steps, line, "line", 0, "model"),
        ]
        title = f"Peak, {format_quantity(first, 's', 2)} after turn-on"
        return Plot(title, Axis("Off-time", "s", log=True), _RATIO, series)

    def _history(self) -> list[Plot]:
        trains = [place for place in self._points["record"].unique() if self._records[place].pulse]
        first = self._records[trains[0]] if trains else OnPhase(self._bias, *_PAPER_TRAIN)
        trains = [place for place in trains if self._records[place][:3] == first[:3]]
        count = min(max((self._records[place].pulse for place in trains), default=first.pulse), _MOST_PULSES)
        own = self._points[self._points["record"].isin(trains)]
        t = np.geomspace(own["t"].min() if trains else _PULSE_START * first.t_on, first.t_on, _LINE_POINTS)
        ratio = self._predicted([first._replace(pulse=pulse + 1) for pulse in range(count)], t)[1]
        period, numbers = first.t_on + first.t_off, np.arange(1.0, count + 1)
        course = [Series(pulse * period + t, row, "line", 0, "model") for pulse, row in enumerate(ratio)]
        # From each pulse's end to the next one's start, so that the pulses read as one train.
        turn_off, gaps = np.arange(count - 1) * period + t[-1], np.full(count - 1, np.nan)
        x = np.column_stack([turn_off, turn_off - t[-1] + period + t[0], gaps]).ravel()
        y = np.column_stack([ratio[:-1, -1], ratio[1:, 0], gaps]).ravel()
        course.append(Series(x, y, "line", None, "gate off"))
        ends = [
            Series(numbers, ratio[:, 0], "line", 1, "at turn-on"),
            Series(numbers, ratio[:, -1], "line", 2, "at turn-off"),
        ]
        if trains:
            own = own.assign(pulse=[float(self._records[place].pulse) for place in own["record"]])
            own = own[own["pulse"] <= count]
            since_first = ((own["pulse"] - 1) * period + own["t"]).to_numpy()
            course.append(Series(since_first, own["id"].to_numpy(), "points", 0, "data"))
            for colour, part in enumerate((own.groupby("pulse").head(1), own.groupby("pulse").tail(1)), 1):
                ends.append(Series(part["pulse"].to_numpy(), part["id"].to_numpy(), "points", colour))
        title = f"Pulse train, {format_quantity(first.t_on, 's')} on, {format_quantity(first.t_off, 's')} off"
        note = "Each coloured stroke is one pulse. The grey lines only join them: the gate is off there."
        return [
            Plot(title, Axis("Time", "s"), _RATIO, course, note=note),
            Plot("Pulse by pulse", Axis("Pulse"), _RATIO, ends),
        ]

    def _inside(self, off_times: list[float]) -> list[Plot]:
        body, bias = self._body, self._bias
        t = np.geomspace(self._points["t"].min(), self._points["t"].max(), _LINE_POINTS)
        records = [
            OnPhase(bias, 0.0, 0.0, 1) if np.isinf(off) else OnPhase(bias, off, 0.0, 0) for off in off_times
        ]
        vbody = self._predicted(records, t)[0]
        labels = ["the first pulse" if np.isinf(off) else setting_label("t_off", off) for off in off_times]
        potentials = [Series(t, self._sign * v, "line", n, labels[n]) for n, v in enumerate(vbody)]
        vd = bias.vdd - bias.r_sense * (self._steady[0] if self._steady.size else 0.0)
        flows = {
            "diode, out": model.diode(body, vbody[-1]),
            "recombination (GB), out": body.gb * vbody[-1],
            "generation (GD), in": model.generation(body, vd - vbody[-1]),
        }
        currents = [Series(t, flow, "line", n, name) for n, (name, flow) in enumerate(flows.items())]
        title, axis = f"Which mechanism dominates, {labels[-1]}", Axis("Body current", "A", log=True)
        return [
            Plot("Body potential", _TIME, Axis("Body potential", "V"), potentials),
            Plot(title, _TIME, axis, currents),
        ]
