"""The candidate for a floating body that needs no pulses: DC curves of a body-tied twin."""

from typing import Any

import numpy as np
import pandas as pd

from soifit.planning.space import DEVICE_LABELS, Design, DesignSpace, TrialSite, TrialStimulus, device_name

# The floating body reaches these potentials by itself. Gate and drain are only lowered from their bias.
_BODY = {"start": 0.0, "stop": 0.35, "step": 0.05}  # V
_GATE_STEPS, _DRAIN_SHARES = (-0.15, -0.1, -0.05, 0.0), (0.85, 1.0)  # V; of the steady drain voltage
_KEPT = ("type", "w", "l", "temp", "tox", "tsi", "tbox", "nch", *DEVICE_LABELS)


class TwinSpace(DesignSpace):
    name = "twin"
    own_settings = ("device", "t_off", "t_on", "vg_on", "vg_off", "vdd", "r_sense", "id_dc")

    def __init__(self, reference: dict[str, Any], sign: float, steady_current: float) -> None:
        """``reference`` is a row of the records, whose device carries ``steady_current`` [A]."""
        self.reference, self._name = reference, device_name(reference)
        source, supply = reference.get("vs", 0.0), reference.get("vdd", reference.get("vd"))
        drain = sign * (supply - source) - reference.get("r_sense", 0.0) * steady_current
        self._levels = {
            "vg": [round(sign * (reference["vg_on"] - source) + step, 3) for step in _GATE_STEPS],
            "vd": [round(share * drain, 3) for share in _DRAIN_SHARES],
        }
        axes = self._levels | {"vb": np.arange(_BODY["start"], _BODY["stop"] + 1e-9, _BODY["step"]).tolist()}
        grid = sign * pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        rows = grid.assign(**{name: reference[name] for name in _KEPT if name in reference}, vs=0.0)
        self.stimuli = [TrialStimulus(rows, {"vs": 0.0})]
        self.sites = [TrialSite({"device": f"{self._name}_twin"}, ("twin",), 1.0, "")]

    def words(self, design: Design) -> str:
        return f"Sweep the body of a body-tied twin of {self._name}, at and just below the records' bias."

    def plan(self, design: Design) -> dict[str, Any]:
        plan = self.plan_of_devices(self.sites)
        plan["device"][0]["values"]["twin_of"] = self._name
        return plan | {
            "dc": {"measure": ["id", "ib"], "sweep": [{"along": "vb", "vb": _BODY, **self._levels}]}
        }
