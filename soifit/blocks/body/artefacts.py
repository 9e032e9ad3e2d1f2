"""What is in the records beside the floating body: self-heating, mains hum, drift, or an undershoot.

Each candidate is a few linear terms. They are regressed on the residuals of a rough fit, together with that
fit's Jacobian, and are taken if they explain clearly more than chance or the model's own error would.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from soifit.blocks.body.records import PulsedRecords
from soifit.cards.compose import percent
from soifit.fitting.parameters import Values
from soifit.fitting.problem import Index, Vector
from soifit.fitting.residuals import autocorrelation_length
from soifit.measurements.units import format_quantity

_MAINS = (50.0, 60.0)  # Hz
_MOST_SHOTS = 40  # with more separate records than this, their own terms would swamp the regression
_LEAST_SIZE = 1e-3  # of the peak, rms over all points: a smaller artefact is below the model's own error
_SIGMAS, _LEAST_CHI_SQUARE = 5.0, 10.0  # a candidate has to beat the chi-square of chance by both of these
_RANK = 1e-6  # singular values below this share of the largest add nothing to a basis
LONGEST_THERMAL = 1e-4  # s, the longest time constant that is usual for self-heating
_SLOWEST_TAIL, _TRIALS_A_DECADE = 5e-4, 5  # s: the search goes on to a probe's slow settling
_QUIET = 0.1  # of TSETTLE: after a shorter off-time the body's decay is one exponential
_INDEPENDENT, _OFF_TIME_SPAN = 0.8, 5.0  # a height that falls less over such a span ignores the off-time
_DEPTH_SIGMAS, _DEPTH_SCATTER, _FEWEST_POINTS = 6.0, 3.0, 3  # an undershoot against noise and a tail's rms
_DECAYS_A_DECADE = 2
_TAIL = 4.0  # a record's tail begins at its length over this


class Interference(NamedTuple):
    """A sum of ``shapes`` (a row each, over the data's rows), with amplitudes of their own in each ``shot``.

    With ``moves_level``, the first shape is a constant.
    """

    name: str
    shapes: Vector
    shot: Index
    moves_level: bool = False

    def columns(self, records: PulsedRecords) -> Vector:
        """A column for each shape and shot, at the points."""
        shot = records.point_means(self.shot.astype(float)).round()
        member = shot[:, None] == np.arange(self.shot.max() + 1)
        return np.hstack([records.point_means(shape)[:, None] * member for shape in self.shapes])

    def current(self, amplitudes: Vector) -> Vector:
        """At the rows."""
        return np.asarray((amplitudes.reshape(len(self.shapes), -1)[:, self.shot] * self.shapes).sum(axis=0))


@dataclass(frozen=True)
class Artefacts:
    """What was found: the ``kinds`` of interference with their ``currents`` [A] at the rows, and the start
    values of the ``heating`` with its current."""

    kinds: tuple[Interference, ...] = ()
    currents: tuple[Vector, ...] = ()
    heating: Values = field(default_factory=dict)
    heating_current: Vector | float = 0.0

    @property
    def total(self) -> Vector | float:
        return sum(self.currents, self.heating_current)

    @property
    def moves_level(self) -> bool:
        return any(kind.moves_level for kind in self.kinds)

    def columns(self, records: PulsedRecords) -> Vector:
        return np.hstack(
            [np.zeros((len(records.points), 0)), *(kind.columns(records) for kind in self.kinds)]
        )

    def warnings(self, records: PulsedRecords) -> list[str]:
        sizes = [np.ptp(current[records.rows.usable]) / records.peak for current in self.currents]
        return [
            f"The records seem to hold {kind.name}. Its peak-to-peak size is {percent(size)} of the peak "
            "overshoot. It was fitted and subtracted, and the intervals allow for that."
            for kind, size in zip(self.kinds, sizes, strict=True)
        ]


def orthonormal_basis(columns: Vector) -> Vector:
    """Orthonormal columns that span ``columns``."""
    norms = np.linalg.norm(columns, axis=0)
    if not norms.any():
        return columns[:, :0]
    basis, singular, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return np.asarray(basis[:, singular > _RANK * singular[0]])


def _interferences(records: PulsedRecords) -> Iterator[Interference]:
    stimulus = records.stimulus
    t_off, t_on, pulse = stimulus.settings[:3]
    t = np.nan_to_num(stimulus.elapsed + np.maximum(pulse - 1, 0) * (t_on + t_off))
    # The pulses of a train are one shot.
    shots = {key: place for place, key in enumerate(dict.fromkeys(one[:3] for one in stimulus.records))}
    shot = np.array([shots[one[:3]] for one in stimulus.records] + [0])[stimulus.record]
    ones, order = np.ones(t.size), np.arange(t.size, dtype=float)
    yield Interference("a drift from the first row to the last", np.array([ones, order]), 0 * shot, True)
    if len(shots) > _MOST_SHOTS:
        return
    if len(shots) > 1:
        yield Interference("a drift of the level from record to record", ones[None], shot, True)
    yield Interference("a drift in time", np.array([ones, t]), shot, True)
    for hertz in _MAINS:
        phase = 2 * np.pi * hertz * t
        yield Interference(f"mains hum at {hertz:g} Hz", np.array([np.sin(phase), np.cos(phase)]), shot)


class ArtefactSearch:
    """One step of a forward selection, on the ``residuals`` (model - data) of a rough fit at ``values``.

    ``weight`` turns amperes into residuals, and ``jacobian`` has a row for each fitted parameter.
    """

    def __init__(
        self,
        records: PulsedRecords,
        weight: Vector,
        values: Values,
        residuals: Vector,
        jacobian: dict[str, Vector],
    ) -> None:
        self._records, self._weight, self._values = records, weight[:, None], values
        self._residuals, self._jacobian = residuals, jacobian

    def extended(self, found: Artefacts) -> Artefacts | None:
        """``found`` with the most significant further artefact; None if there is none."""
        records = self._records
        fitted = np.column_stack([*self._jacobian.values(), found.columns(records) * self._weight])
        basis = orthonormal_basis(fitted)

        def significance(columns: Vector, tested: int | None = None) -> float:
            """The gain of the first ``tested`` columns (default: all), over what chance could give."""
            weighted = columns * self._weight
            old = basis if tested is None else orthonormal_basis(np.hstack([basis, weighted[:, tested:]]))
            new = orthonormal_basis(np.hstack([basis, weighted]))
            left, rest = (self._residuals - one @ (one.T @ self._residuals) for one in (old, new))
            count = new.shape[1] - old.shape[1]
            gain, freedom = float(left @ left - rest @ rest), left.size - new.shape[1]
            if count < 1 or freedom < left.size / 2 or gain < left.size * _LEAST_SIZE**2:
                return 0.0
            variance = max(float(rest @ rest) / freedom * autocorrelation_length(rest), np.finfo(float).eps)
            return float(gain / variance / (count + _SIGMAS * (2 * count) ** 0.5 + _LEAST_CHI_SQUARE))

        candidates: list[tuple[float, Interference | float]] = [
            (significance(kind.columns(records)), kind) for kind in _interferences(records)
        ]
        # Only after a short off-time is the body quiet enough that a fast decay cannot be the model's error.
        t_off, _, pulse = records.timing.settings[:3]
        quiet = (t_off < _QUIET * self._values["TSETTLE"]) & (pulse == 0)
        for tau in _thermal_trials(records, t_off[quiet].max()) if quiet.any() and not found.heating else ():
            columns = self._heating_columns(tau)
            parts = np.column_stack([columns[:, 0] * quiet, columns * ~quiet[:, None]])
            candidates.append((significance(parts, tested=1), tau))
        score, best = max(candidates, key=lambda candidate: candidate[0])
        if score <= 1:
            return None
        if isinstance(best, Interference):
            kinds, currents = (*found.kinds, best), (*found.currents, np.zeros(len(records.rows)))
            return self._estimated(replace(found, kinds=kinds, currents=currents))
        return self._estimated(found, best)

    def _heating_columns(self, tau: float) -> Vector:
        """The heating's current for HEAT = 1, and the part of it that grows with the overshoot."""
        current, points = _heating_current(self._records, tau), self._records.points
        return np.column_stack([current, current * (points["overshoot"] / points["level"]).to_numpy()])

    def _estimated(self, found: Artefacts, tau: float = 0.0) -> Artefacts:
        """``found``, with all its amplitudes fitted together; with ``tau`` [s], a heating too."""
        records = self._records
        blocks = [kind.columns(records) for kind in found.kinds]
        if tau:
            blocks.append(self._heating_columns(tau))
        rows = [row for name, row in self._jacobian.items() if name != "IDDC" or not found.moves_level]
        design = np.column_stack([np.hstack(blocks) * self._weight, *rows])
        norms = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
        solution = np.linalg.lstsq(design / norms, -self._residuals, rcond=_RANK)[0] / norms
        amplitudes = np.split(solution, np.cumsum([block.shape[1] for block in blocks]))
        currents = [
            current + kind.current(part)
            for kind, current, part in zip(found.kinds, found.currents, amplitudes, strict=False)
        ]
        stated = records.rows.sign * records.given("id_dc", records.bias)
        if found.moves_level and np.isfinite(stated):
            # Drifting records have no steady level of their own, so they are brought to the stated one.
            place = [kind.moves_level for kind in found.kinds].index(True)
            currents[place] += (self._values["IDDC"] - stated) * records.stimulus.at_bias(records.bias)
        found = replace(found, currents=tuple(currents))
        if not tau:
            return found
        parts = amplitudes[len(found.kinds)]
        current = _at_rows(records, blocks[-1] @ parts)
        return replace(found, heating={"HEAT": float(parts[0]), "TAUHEAT": tau}, heating_current=current)


def model_free_interference(records: PulsedRecords, weight: Vector) -> Artefacts | None:
    """The strongest interference, where it is so large that it spoils the rough fit.

    In place of the model, each record is any sum of exponentials that has died away by its end.
    """
    points = records.points
    t, record = points["t"].to_numpy(), points["record"].to_numpy()
    if np.unique(record).size > _MOST_SHOTS:
        return None
    count = int(_DECAYS_A_DECADE * np.log10(t.max() / t.min())) + 1
    decays = {
        f"{place}, {tau}": np.exp(-t / tau) * (record == place) * weight
        for place in np.unique(record)
        for tau in np.geomspace(t.min(), t.max() / _TAIL**2, count)
    }
    residuals = (points["level"] - points["id"]).to_numpy() * weight
    values = {"IDDC": records.id_dc, "TSETTLE": 0.0}
    return ArtefactSearch(records, weight, values, residuals, decays | {"IDDC": weight}).extended(Artefacts())


def model_free_heating(records: PulsedRecords, weight: Vector) -> Artefacts | None:
    """A self-heating that is so large that it spoils the rough fit, from the shortest off-time alone."""
    points, timing = records.points, records.timing
    t_off, _, pulse = timing.settings[:3]
    if not (own := timing.at_bias(records.bias) & (pulse == 0)).any():
        return None
    own &= t_off == t_off[own].min()
    excess, trials = ((points["id"] - points["level"]).to_numpy() * weight)[own], []
    for tau in _thermal_trials(records, _SLOWEST_TAIL):
        shape = (_heating_current(records, tau) * weight)[own]
        if shape.any():
            heat = float(shape @ excess / (shape @ shape))
            trials.append((float(np.linalg.norm(excess - heat * shape)), tau, heat))
    if not trials:
        return None
    _, tau, heat = min(trials)
    current = _at_rows(records, heat * _heating_current(records, tau))
    return Artefacts(heating={"HEAT": heat, "TAUHEAT": tau}, heating_current=current)


def _thermal_trials(records: PulsedRecords, slowest: float) -> list[float]:
    first, last = float(records.points["t"].min()) / 2, min(slowest, _SLOWEST_TAIL)
    if last <= first:
        return []
    return list(np.geomspace(first, last, int(_TRIALS_A_DECADE * np.log10(last / first)) + 1).tolist())


def _heating_current(records: PulsedRecords, tau: float) -> Vector:
    """At the points [A], for HEAT = 1 and no overshoot."""
    level, timing = records.points["level"].to_numpy(), records.timing
    power = timing.power(level)
    return np.asarray(timing.coolness(tau) * level * power / power[timing.at_bias(records.bias)][0])


def _at_rows(records: PulsedRecords, at_points: Vector) -> Vector:
    values = np.zeros(len(records.rows))
    values[records.links[0]] = at_points[records.links[1]]
    return values


def other_cause(records: PulsedRecords) -> str:
    """Why the transient is not a floating body's overshoot, or "" if it may be one."""
    points = records.points[records.timing.at_bias(records.bias)]
    phases = records.stimulus.records
    off_times = {
        place: np.inf if phases[place].pulse else phases[place].t_off
        for place in points["record"].unique()
        if phases[place].pulse <= 1
    }
    if not off_times:
        return ""
    least, most = (pick(off_times, key=off_times.__getitem__) for pick in (min, max))
    shortest, longest = (_transient(points[points["record"] == place]) for place in (least, most))
    depth, height = -longest["excess"].min(), longest["excess"].max()
    tail = longest[longest["t"] >= longest["t"].max() / _TAIL]
    negative = depth > max(height, _DEPTH_SCATTER * tail["id"].std(ddof=0))
    size = -longest["excess"] if negative else longest["excess"]
    early = longest[(size > size.max() / 2) & (size > _DEPTH_SIGMAS * longest["sigma"])]
    if len(early) < _FEWEST_POINTS:
        return ""

    half_life = float(early["t"].max())
    alike = np.interp(early["t"], shortest["t"], shortest["excess"]).sum() / early["excess"].sum()
    independent = alike > _INDEPENDENT and off_times[most] > _OFF_TIME_SPAN * off_times[least]
    described = (
        f"{percent(size.max() / records.id_dc)} of the steady current, which halves in about "
        f"{format_quantity(half_life, 's', 1)}"
    )
    if negative and independent:
        return (
            f"The records undershoot by {described}. The off-time does not change that, so the cause is not "
            "a floating body. Check the compensation of the drain's probe. At a low gate voltage, "
            "self-heating also does this."
        )
    if negative:
        return (
            f"The records undershoot: the current starts below its steady value, by {described}. The "
            "body loses charge while the gate is off. This happens if impact ionization or gate current "
            "charges it while the gate is on, and this card models neither. Lower the drain voltage, or "
            "fit inside your own model with --host."
        )
    if independent and (half_life < LONGEST_THERMAL or half_life > off_times[least]):
        return (
            f"The overshoot does not depend on the off-time. It is {described}. That is the sign of "
            "self-heating, or of a badly compensated probe, and not of a floating body. If you expect the "
            f"body to be this fast, add off-times shorter than {format_quantity(half_life, 's', 1)}."
        )
    return ""


def _transient(record: pd.DataFrame) -> pd.DataFrame:
    """A record's points, with the ``excess`` of their running median over that of its tail."""
    filtered = record["overshoot"]
    return record.assign(excess=filtered - filtered[record["t"] >= record["t"].max() / _TAIL].median())
