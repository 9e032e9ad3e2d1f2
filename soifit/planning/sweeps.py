"""DC candidates: the sweeps of the shortest device, at other temperatures, sizes and biases.

The same voltages stress a longer device less, so no device is offered that is shorter than that one.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import Akima1DInterpolator

from soifit.bench.plan import VOLTAGES
from soifit.blocks.candidates import Candidates
from soifit.blocks.common.comparison import setting_label, spread_out
from soifit.blocks.common.rows import Rows
from soifit.fitting.problem import Mask, Vector
from soifit.measurements.quantities import CURRENTS
from soifit.measurements.table import is_unflagged, numbers
from soifit.measurements.units import format_quantity
from soifit.planning.space import (
    DEVICE_LABELS,
    Design,
    DesignSpace,
    TrialSite,
    TrialStimulus,
    device_name,
    size_name,
    stated,
)
from soifit.support.errors import joined

_TEMPERATURES, _SAME_TEMPERATURE = (25.0, 85.0, 125.0), 20.0  # °C; K
_LONGER, _NARROWER, _SAME_SIZE = (3.0, 10.0), 4.0, 1.4  # factors
_LEAST_WIDTH, _MOST_LENGTH = 0.3e-6, 20e-6  # m, for a new device
_MOST_DEVICES, _MOST_CURVES, _FEWEST_POINTS = 3, 12, 5
_LOW_DRAIN, _SAME_BIAS, _JITTER = 0.05, 0.04, 2e-3  # V
# The effort, in sweeps of a device that is under the needles already.
_MEASURED_COST, _TEMPERATURE_COST, _DEVICE_COST = 1.0, 3.0, 4.0
_ALIKE = {"vs": "vd", "vb1": "vb", "vb2": "vb"}  # terminals that stand the same stress
_FINE_ENOUGH, _LINEAR_BELOW = 0.01, 1e-15  # V of a step; A, where interpolation in the logarithm ends
_AS_BEFORE = 0  # the stimulus that repeats the measured sweeps


def _refined(curve: pd.DataFrame, factor: int) -> pd.DataFrame:
    """A gate sweep with ``factor`` times as many steps. The currents are interpolated in their logarithm."""
    if factor == 1 or curve["_swept"].iloc[0] != "vg" or not curve["vg"].diff().abs().median() > _FINE_ENOUGH:
        return curve
    whole, places = np.arange(len(curve)), np.arange(factor * (len(curve) - 1) + 1) / factor
    finer = curve.iloc[places.astype(int)].assign(vg=np.interp(places, whole, curve["vg"]))
    for name in CURRENTS:
        if name in curve and curve[name].notna().all():
            spline = Akima1DInterpolator(whole, np.arcsinh(curve[name] / _LINEAR_BELOW))
            finer[name] = _LINEAR_BELOW * np.sinh(spline(places))
    return finer


def _with_ground(volts: pd.DataFrame) -> Vector:
    return np.column_stack([volts.to_numpy(np.float64), np.zeros(len(volts))])


class SweepSpace(DesignSpace):
    def __init__(self, rows: Rows, candidates: Candidates) -> None:
        """``rows`` are those of fit.csv."""
        self._sign, self._vary, used = rows.sign, candidates.vary, numbers(rows.data, "used") == 1
        swept = np.array(rows.curves.swept)[rows.curves.index]
        table = rows.data.to_frame().assign(_curve=rows.curves.index, _swept=swept)
        table = table.assign(_device=rows.specimen, _level=rows.temperature_level)
        sound: Mask = is_unflagged(rows.data) & np.isin(swept, list(VOLTAGES))
        self._table = table = table[sound & np.isin(rows.specimen, rows.specimen[used])]
        self.sites, self.stimuli = [], []
        if not table["used"].any():
            return
        fitted = table[table["used"] == 1]
        shortest = fitted[~(fitted["l"] > fitted["l"].min())] if "l" in table else fitted
        counts = Counter(zip(shortest["_device"], shortest["_level"], strict=True))
        device, level = counts.most_common(1)[0][0]
        own = table[(table["_device"] == device) & (table["_level"] == level)]
        self.reference = stated(own[own["used"] == 1].iloc[0].to_dict())
        self._voltages = [name for name in VOLTAGES if name in self.reference]
        self._applied = table.loc[table["_device"] == device, self._voltages].dropna()
        curves = [curve for _, curve in own.groupby("_curve") if self._is_plain(curve)]
        if curves:
            curves = [_refined(curve, candidates.finer) for curve in curves]
            kept = [curves[place] for place in spread_out(len(curves), _MOST_CURVES)]
            self.stimuli = [TrialStimulus(pd.concat(kept)), *self._other_biases(curves)]
            self.sites = list(self._sites())

    def _is_plain(self, curve: pd.DataFrame) -> bool:
        """Whether a plan can hold the curve: one voltage swept, the others still, the same ones driven."""
        driven = [name for name in VOLTAGES if name in curve and curve[name].notna().all()]
        still = curve[[name for name in driven if name != curve["_swept"].iloc[0]]]
        steady = bool((still.max() - still.min() <= 2 * _JITTER).all())
        return driven == self._voltages and steady and len(curve) >= _FEWEST_POINTS

    def _other_biases(self, curves: list[pd.DataFrame]) -> Iterator[TrialStimulus]:
        for name in (name for name in self._vary if name in self._voltages):
            across = [curve for curve in curves if curve["_swept"].iloc[0] != name]
            if not across:
                continue
            model = max(across, key=lambda curve: curve["used"].sum())
            taken = [float(curve[name].median()) for curve in across]
            ends = (min(self._applied[name].min(), 0.0), max(self._applied[name].max(), 0.0))
            low = [self._sign * _LOW_DRAIN] if name == "vd" else []
            for level in np.round([*low, *ends, ends[0] / 2, ends[1] / 2], 3).tolist():
                inside = self._within_applied(model.assign(**{name: level}))
                if np.abs(np.subtract(taken, level)).min() > _SAME_BIAS and inside.sum() >= _FEWEST_POINTS:
                    taken.append(level)
                    yield TrialStimulus(model[inside], {name: level + 0.0}, setting_label(name, level))

    @cached_property
    def _most_applied(self) -> Vector:
        """[a, b]: the most that terminal a, or one like it, has had over b. The last one is the ground."""
        names, applied = [*self._voltages, "ground"], _with_ground(self._applied)
        had = (applied[:, :, None] - applied[:, None, :]).max(axis=0, initial=0.0)
        pairs = {(a, b): (_ALIKE.get(a, a), _ALIKE.get(b, b)) for a, b in permutations(names, 2)}
        most = np.zeros(had.shape)
        for (a, b), kind in pairs.items():
            alike = [pair for pair in pairs if pairs[pair] == kind] if "ground" not in kind else [(a, b)]
            if "vs" not in names and kind[0] != kind[1] and "ground" not in kind:  # a grounded source
                alike += [("ground", b)] if a == "vd" else [(a, "ground")] if b == "vd" else []
            most[names.index(a), names.index(b)] = max(had[names.index(c), names.index(d)] for c, d in alike)
        return most

    def _within_applied(self, curve: pd.DataFrame) -> Mask:
        """The points at which no terminal, and no pair of them, sees more than the device has had."""
        trial = _with_ground(curve[self._voltages])
        return np.asarray(
            (trial[:, :, None] - trial[:, None, :] <= self._most_applied + 1e-9).all(axis=(1, 2))
        )

    def _sites(self) -> Iterator[TrialSite]:
        reference, table = self.reference, self._table
        sizes = [name for name in "lw" if name in reference]
        firsts = table.drop_duplicates("_device").sort_values(["_device"])
        # Beside the reference: others of its width up to the longest, and one of another width.
        firsts = firsts.drop_duplicates(sizes) if sizes else firsts
        alike = firsts["w"] == reference["w"] if "w" in sizes else np.ones(len(firsts), bool)
        longer = firsts[alike & (firsts["l"] > reference["l"])] if "l" in sizes else firsts[:0]
        picked = pd.concat(
            [longer.iloc[spread_out(len(longer) + 1, _MOST_DEVICES)[1:] - 1], firsts[~alike][:1]]
        )
        for row in [reference, *(stated(row) for row in picked.to_dict("records"))]:
            labels = {name: row[name] for name in ("device", *sizes, *DEVICE_LABELS) if name in row}
            measured = table.loc[table["_device"] == row["_device"], "temp"].to_numpy()
            usual = round(reference["temp"], 1)
            for temp in dict.fromkeys([usual, *(_TEMPERATURES if "temp" in self._vary else ())]):
                words = f"{device_name(row)} at {temp:g} °C"
                if np.abs(measured - temp).min() > _SAME_TEMPERATURE:
                    yield TrialSite(labels | {"temp": temp}, ("temp",), _TEMPERATURE_COST, words)
                elif temp == usual:
                    yield TrialSite(labels | {"temp": temp}, (), _MEASURED_COST, words)
        yield from self._new_sizes(firsts[sizes], sizes)

    def _new_sizes(self, measured: pd.DataFrame, sizes: list[str]) -> Iterator[TrialSite]:
        own, tried = {name: self.reference[name] for name in sizes}, []
        if "l" in sizes and "l" in self._vary:
            tried += [own | {"l": k * own["l"]} for k in _LONGER if k * own["l"] <= _MOST_LENGTH]
        if sizes == ["l", "w"] and "w" in self._vary and "nfin" not in self.reference:
            narrow = own["w"] / _NARROWER
            width = narrow if narrow >= _LEAST_WIDTH else own["w"] * _NARROWER
            longest = measured["l"].max() if measured["l"].nunique() > 1 else _LONGER[0] * own["l"]
            tried += [{"l": l, "w": width} for l in dict.fromkeys((own["l"], float(longest)))]
        for size in tried:
            size = {
                name: value if value == own[name] else float(f"{value:.3g}") for name, value in size.items()
            }
            distance = np.abs(np.log(measured.to_numpy(float) / list(size.values()))).max(axis=1)
            if distance.min() > np.log(_SAME_SIZE):
                labels: dict[str, Any] = size | {"device": "new_" + size_name(size)}
                words = ", ".join(f"{n.upper()} {format_quantity(size[n], 'm')}" for n in reversed(sizes))
                varies = tuple(name for name in sizes if size[name] != own[name])
                # Of two that serve alike, take the nearer: the card predicts it better.
                cost = _DEVICE_COST + float(distance.min())
                yield TrialSite(labels, varies, cost, f"a new device ({words})")

    def extended(self, design: Design, site: int, stimulus: int) -> Design:
        """A new site gets the measured sweeps too: a block needs them to read any other."""
        design = super().extended(design, site, stimulus)
        return super().extended(design, site, _AS_BEFORE) if self.sites[site].varies else design

    def cells(self, design: Design) -> list[tuple[int, int]]:
        return [cell for cell in super().cells(design) if self.sites[cell[0]].varies or cell[1] != _AS_BEFORE]

    def words(self, design: Design) -> str:
        sites, stimuli = self.chosen(design)
        biases = joined([stimulus.words for stimulus in stimuli if stimulus.words])
        sweeps = [f"the sweeps of {device_name(self.reference)}"] if _AS_BEFORE in design.stimuli else []
        sweeps += [f"new sweeps at {biases}"] if biases else []
        return f"Measure {joined([site.words for site in sites])}, with {joined(sweeps)}."

    def plan(self, design: Design) -> dict[str, Any]:
        sites, stimuli = self.chosen(design)
        curves = [c.assign(**one.settings) for one in stimuli for _, c in one.rows.groupby("_curve")]
        sweeps = [self._sweep(curve) for curve in curves]
        currents = [name for name in CURRENTS if name in self.reference and "v" + name[1:] in sweeps[0]]
        # The noisiest of these sets the noise floor of all, and no block reads the chuck's current.
        dc: dict[str, Any] = {"measure": [name for name in currents if name != "ie"]}
        dc |= {name: self.reference[name] for name in ("settle", "nplc") if name in self.reference}
        limits = {name: self.reference.get("compliance_" + name) for name in currents}
        dc["compliance"] = {name: limit for name, limit in limits.items() if limit}
        return self.plan_of_devices(sites) | {"dc": dc | {"sweep": sweeps}}

    def _sweep(self, curve: pd.DataFrame) -> dict[str, Any]:
        along = str(curve["_swept"].iloc[0])
        volts = self._sign * curve[self._voltages] + 0.0
        # What the data does not give is at 0 V, as the blocks take it.
        rest = {"vs": 0.0} | ({"vb2": 0.0, "vd": 0.0} if "vb1" in volts else {})
        still = {name: round(float(volts[name].median()), 6) for name in self._voltages}
        levels = volts[along].round(6).drop_duplicates().tolist()
        step = round((levels[-1] - levels[0]) / max(len(levels) - 1, 1), 9)
        even = step and np.allclose(levels, levels[0] + step * np.arange(len(levels)), rtol=0, atol=1e-12)
        swept = {"start": levels[0], "stop": levels[-1], "step": abs(step)} if even else levels
        return {"along": along} | rest | still | {along: swept}
