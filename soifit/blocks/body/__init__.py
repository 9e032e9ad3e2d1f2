"""The floating body's transient: generation, recombination and the source diode."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from soifit.blocks.base import Block, Extraction
from soifit.blocks.body import export
from soifit.blocks.body.device import (
    SizeAndTemperature,
    body_values,
    checked_size,
    reference_power,
    scaled_device,
    steady_figures,
    with_heating,
)
from soifit.blocks.body.extraction import BodyExtraction
from soifit.blocks.body.family import label, sizes_and_temperatures
from soifit.blocks.body.plots import BodyPlots, family_figures, has_open_body_potential
from soifit.blocks.body.stimulus import MOST_PULSES, BodyResponse, PulseBias, Stimulus, read_stimulus
from soifit.blocks.common.rows import Rows
from soifit.blocks.plots import Figures
from soifit.blocks.verification import VerificationCase
from soifit.cards.card import Card, card_sign
from soifit.cards.export import Export
from soifit.fitting.problem import Vector
from soifit.measurements.table import Measurements, numbers, select
from soifit.measurements.units import format_quantity
from soifit.support.errors import InputError, suggest

_SETTINGS = ("t_off", "t_on", "pulses", *PulseBias._fields, "vd", *SizeAndTemperature._fields)
_FIRST_TIME, _SETTLING_TIMES, _RECORD_POINTS = 1e-8, 8, 100  # a simulated record: from [s], to, and points
_PULSES, _PULSE_TIMES = 20, np.geomspace(1e-4, 1, 25)  # a simulated train; its times are shares of t_on


class FloatingBodyBlock(Block):
    name = "body"
    title = "Floating body"
    measure = "Id, as a share of the peak overshoot"
    needs = (("t", "t_pulse"), ("id",))
    ranged = ("w", "l", "temp", "vg_on", "vg_off", "vdd", "vd", "r_sense", "t_off", "t_on")
    source = (
        "Fujii et al., “Compact device model for partially depleted SOI-MOSFETs”, with the diode's -1 added. "
        "The drain current stands in for the host transistor near the measured bias. The laws in size and "
        "temperature are soifit's own."
    )
    equations = (
        '"CB" (dif V) / (dif t) = I_"gen" - "GB" dot V - "IS" (e^(V \\/ ("N" phi_t)) - 1) '
        '+ "CGB" (dif V_g) / (dif t) + "CDB" (dif V_d) / (dif t), quad "TAU" = "CB" / "GB"',
        'I_"gen" = "GD" (V_d - V), quad "or with GENMOD = 1:" quad '
        'I_"gen" = "ALPHA" (sqrt(V_d - V + "PHID") - sqrt("PHID"))',
        'V_"th" = "VTH0" + "GAMMA" (sqrt("PHI" - V) - sqrt("PHI")) - "K2" dot V - "ETA" dot V_d',
        'I_d = "BETA" (V_g - V_"th")^"PGT" tanh(V_d \\/ "VKNEE"), quad V_d = V_"dd" - R_"sense" I_d',
        'w = W / "WREF", quad l = L / "LREF", quad x = q / (k T_"ref") - q / (k T)',
        '"CB" prop w^"CBW" (1 + "CBL" (l - 1)), quad "GD" prop w^"GDW" (1 + "GDL" (l - 1)) e^("GDT" x)',
    )

    def accompanies(self, data: Measurements) -> bool:
        return "vd" in data and "t_off" not in data and ("ib" in data or ("vg" in data and "id" in data))

    def extraction(self, data: Measurements, fixed: Mapping[str, float | None]) -> Extraction:
        return BodyExtraction(data, fixed)

    def predict(self, card: Card, data: Measurements) -> dict[str, Vector]:
        rows, _, response = _respond(card, data)
        return {
            "id_model": rows.sign * response.id,
            "vbody_model": rows.sign * response.vbody + numbers(data, "vs", 0.0),
        }

    def errors(self, card: Card, table: Measurements) -> Vector:
        rows, stimulus, response = _respond(card, table)
        on = (stimulus.elapsed > 0) & np.isfinite(response.id)
        errors = np.where(on, response.id - rows.optional("id"), np.nan)
        for own in sizes_and_temperatures(table, on).values():
            errors[own] /= np.max(np.abs(response.id - response.steady)[own]) or np.nan
        return errors

    def valid_range(self, card: Card, data: Measurements) -> Mapping[str, tuple[float, float]]:
        """The supply is vdd behind a resistor, and may be called vd where there is none."""
        ranges = dict(card.valid_range)
        if supply := ranges.get("vdd") or ranges.get("vd"):
            ranges.setdefault("vdd" if "vdd" in data else "vd", supply)
        return {"r_sense": (_card_bias(card).r_sense,) * 2} | ranges

    def cautions(self, card: Card, data: Measurements) -> list[str]:
        found = []
        # Cards of release 0.1.0 have no times in their range.
        if "t_off" in card.valid_range and "t_on" not in card.valid_range and "pulse" in data:
            found.append(
                "The card was fitted to single pulses only. A train starts from the steady off state, so its "
                "first pulses are extrapolated, unless the longest off-time "
                f"({format_quantity(card.valid_range['t_off'][1], 's')}) let the body settle."
            )
        if has_open_body_potential(card):
            found.append(
                "The card's data did not determine the level or the scale of the body potential, so "
                "vbody_model is only one of the possible solutions."
            )
        return found

    def figures(self, card: Card, fit: Measurements) -> Figures:
        rows, stimulus, response = _respond(card, fit)
        values, devices = body_values(card), {}
        reference = np.array([values["WREF"], values["LREF"], values["TEMP"]])
        groups = sizes_and_temperatures(fit, stimulus.record >= 0)
        for at in sorted(groups, key=lambda at: not np.allclose(at, reference, atol=0)):
            own, body = groups[at], scaled_device(values, at)
            part = Rows(select(fit, own), rows.type)
            devices[label(at)] = BodyPlots(
                card, part, stimulus.some(own), response.steady[own], body, _card_bias(card)
            )
        return family_figures(devices)

    def rows_from_settings(self, card: Card, settings: Mapping[str, Sequence[float]]) -> pd.DataFrame:
        """A record for each ``t_off``, or with ``t_on`` or ``pulses`` a train; at the card's bias."""
        for name in settings.keys() - set(_SETTINGS):
            raise InputError(f"{name} is no setting of a simulated record. {suggest(name, _SETTINGS)}")
        if "t_off" not in settings:
            raise InputError(
                "There is nothing to simulate. Name a data file, or give --t-off, such as --t-off 10m."
            )
        t_on, pulses = settings.get("t_on", settings["t_off"])[0], settings.get("pulses", [_PULSES])[0]
        if min(*settings["t_off"], t_on) <= 0 or not 1 <= pulses <= MOST_PULSES or pulses % 1:
            raise InputError(
                f"Times have to be above 0, and the pulses a whole number from 1 to {MOST_PULSES:,}."
            )
        bias = {
            name: settings[name][0] if name in settings else card.conditions[name]
            for name in PulseBias._fields
        }
        bias |= {"vdd": settings["vd"][0], "r_sense": 0.0} if "vd" in settings else {}
        size = {name: settings[name][0] for name in SizeAndTemperature._fields if name in settings}
        if {"t_on", "pulses"} & settings.keys():
            axes = {"pulse": np.arange(1, int(pulses) + 1), "t_pulse": t_on * _PULSE_TIMES}
        else:
            body = scaled_device(body_values(card), checked_size(**size))
            end = 10 ** np.ceil(np.log10(_SETTLING_TIMES * steady_figures(body, _card_bias(card))["TSETTLE"]))
            axes = {"t": np.geomspace(_FIRST_TIME, end, _RECORD_POINTS)}
        grid = pd.MultiIndex.from_product(
            [settings["t_off"], *axes.values()], names=["t_off", *axes]
        ).to_frame(index=False)
        if "pulse" in axes:
            grid = grid.assign(t_on=t_on, t=(grid["pulse"] - 1) * (t_on + grid["t_off"]) + grid["t_pulse"])
        return grid.assign(**bias, **size)

    def export(self, card: Card) -> Export:
        return export.export(card)

    def verification_cases(self, card: Card, exported: Export) -> list[VerificationCase]:
        return export.verification_cases(card, exported, _card_bias(card))


def _card_bias(card: Card) -> PulseBias:
    sign = card_sign(card)
    if missing := [name for name in PulseBias._fields if name not in card.conditions]:
        raise InputError(f"The card's conditions lack {missing[0]}. Extract the card again.")
    return PulseBias(
        *(float(card.conditions[name]) * (1 if name == "r_sense" else sign) for name in PulseBias._fields)
    )


def _respond(card: Card, data: Measurements) -> tuple[Rows, Stimulus, BodyResponse]:
    """The card's response to the rows. At another bias than the card's, their id_dc sets the level."""
    rows = Rows(data, card.type)
    stimulus = read_stimulus(rows, card.conditions)
    values, bias = body_values(card), _card_bias(card)
    stated = np.where(stimulus.at_bias(bias), np.nan, rows.optional("id_dc"))
    whole = np.full((len(BodyResponse._fields), len(rows)), np.nan)
    for at, own in sizes_and_temperatures(data, stimulus.record >= 0).items():
        part = stimulus.some(own)
        response = part.response(scaled_device(values, at)).scaled_to(stated[own])
        whole[:, own] = with_heating(response, part, values, reference_power(values, bias, at.w))
    return rows, stimulus, BodyResponse(*whole)


BLOCK = FloatingBodyBlock()
