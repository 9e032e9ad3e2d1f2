"""Pulsed candidates: other off-times and lower supplies, in records that are long enough to settle."""

from typing import Any

import numpy as np
import pandas as pd

from soifit.blocks.candidates import Candidates
from soifit.blocks.common.rows import Rows
from soifit.measurements.units import format_quantity
from soifit.planning.space import Design, DesignSpace, TrialSite, TrialStimulus, device_name, stated
from soifit.support.errors import joined

_OFF_TIMES = np.array([1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 3.0, 10.0])  # s
_SETTLING_TIMES, _LONGEST_RECORD, _EARLIEST = 6.0, 100.0, 1e-7  # time constants; s; s
_BASIC = (0.05, 0.5, 5.0)  # off-times, in time constants
_SAME_TIME, _SAME_SUPPLY = 1.5, 0.1  # a factor; a share
_SUPPLY_SHARE = 0.6  # a second supply, of the highest so far
_POINTS_PER_DECADE = 20
_SUPPLY_COST = 2.0
# These hold at one supply only.
_OF_THE_BIAS = ("id_dc", "gmb", "gds", "vbody_dc")


class PulseSpace(DesignSpace):
    name = "records"

    def __init__(self, rows: Rows, candidates: Candidates, settling_time: float) -> None:
        """``rows`` are those of fit.csv, and ``settling_time`` [s] is the decay's slowest time constant."""
        self._sign, self.sites, self.stimuli = rows.sign, [], []
        table = rows.data.to_frame().assign(_device=rows.specimen, _level=rows.temperature_level)
        table = table[table["used"] == 1]
        self._supply = "vdd" if "vdd" in table else "vd"
        table = table[table["pulse"].isna()] if "pulse" in table else table
        settings = ["t_off", "vg_on", "vg_off", self._supply]
        table = table.dropna(subset=["t", *settings]) if {"t", *settings} <= set(table) else table[:0]
        if table.empty:
            return
        first = table.iloc[0]
        table = table[(table["_device"] == first["_device"]) & (table["_level"] == first["_level"])]
        records = [record for _, record in table.groupby(settings)]
        model = max(records, key=lambda r: (self._sign * r[self._supply].iloc[0], r["t_off"].iloc[0]))
        self.reference = stated(model.iloc[0].to_dict())
        self._rest = float(f"{min(_SETTLING_TIMES * settling_time, _LONGEST_RECORD):.1g}")
        self._record = record = _resampled(model, max(self._rest, float(model["t"].max())))
        longer = record["t"].max() > _SAME_TIME * model["t"].max()
        supply, taken = self.reference[self._supply], table["t_off"].unique()

        self._repeats: set[tuple[int, int]] = set()
        for t_off in _OFF_TIMES[max(_SAME_TIME * self._rest, taken.max()) >= _OFF_TIMES].tolist():
            if not longer and np.abs(np.log(taken / t_off)).min() < np.log(_SAME_TIME):
                self._repeats.add((0, len(self.stimuli)))
            self.stimuli.append(TrialStimulus(record, {"t_off": t_off}, format_quantity(t_off, "s")))
        self.usual_stimulus = len(self.stimuli) - 1
        offered = np.log([stimulus.settings["t_off"] for stimulus in self.stimuli])
        self._basic = frozenset(int(np.abs(offered - np.log(k * settling_time)).argmin()) for k in _BASIC)
        self.sites = [TrialSite({}, (), 1.0, f"{supply:g} V")]
        lower = round(_SUPPLY_SHARE * supply, 2)
        if "vdd" in candidates.vary and np.abs(table[self._supply] / lower - 1).min() > _SAME_SUPPLY:
            labels = {self._supply: lower} | {name: np.nan for name in _OF_THE_BIAS if name in table}
            self.sites.append(TrialSite(labels, ("vdd",), _SUPPLY_COST, f"{lower:g} V"))

    def extended(self, design: Design, site: int, stimulus: int) -> Design:
        """Any design has a small, a middle and a full overshoot. The card is too rough to do without one."""
        return Design(design.sites | {0, site}, design.stimuli | self._basic | {stimulus})

    def cells(self, design: Design) -> list[tuple[int, int]]:
        return [cell for cell in super().cells(design) if cell not in self._repeats]

    def words(self, design: Design) -> str:
        sites, stimuli = ([one.words for one in chosen] for chosen in self.chosen(design))
        return (
            f"Record {device_name(self.reference)} for {format_quantity(self._record['t'].max(), 's', 2)} "
            f"after the gate was off for {joined(stimuli)}, with the supply at {joined(sites)}."
        )

    def plan(self, design: Design) -> dict[str, Any]:
        (sites, stimuli), known = self.chosen(design), self.reference

        def level(volts: float) -> float:
            return round(self._sign * float(volts - known.get("vs", 0.0)), 6) + 0.0

        pulsed: dict[str, Any] = {
            "vdd": [level({**known, **site.labels}[self._supply]) for site in sites],
            **{name: level(known[name]) for name in ("vg_on", "vg_off", "ve") if name in known},
            "t_off": [stimulus.settings["t_off"] for stimulus in stimuli],
            "t_start": max(float(f"{self._record['t'].min():.1g}"), _EARLIEST),
            "t_stop": float(f"{self._record['t'].max():.2g}"),
            "hold": max(self._rest, known.get("hold", 0.0)),
        }
        pulsed |= {"t_edge": known["t_edge"]} if "t_edge" in known else {}
        pulsed |= {"averages": int(known["averages"])} if "averages" in known else {}
        return self.plan_of_devices(sites) | {"pulsed": pulsed}


def _resampled(record: pd.DataFrame, end: float) -> pd.DataFrame:
    """The record on the bench's grid of times, up to ``end`` [s]. Rows after its own end repeat its last."""
    record = record.sort_values("t")
    first, last = record["t"].iloc[[0, -1]]
    times = np.geomspace(first, end, int(_POINTS_PER_DECADE * np.log10(end / first)) + 2)
    nearest = np.minimum(record["t"].searchsorted(times), len(record) - 1)
    beyond = np.flatnonzero(times > last)
    nearest[beyond] -= np.arange(beyond.size) % min(_POINTS_PER_DECADE, len(record))
    return record.iloc[nearest].assign(t=times)
