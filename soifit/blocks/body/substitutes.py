"""A small overshoot decays through the diode just as it does through GB.

The fit may then end with no diode at all, where no derivative shows that the diode could do GB's work.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from soifit.blocks.body.device import with_derived
from soifit.blocks.body.parameters import PARAMETERS
from soifit.blocks.body.stimulus import PulseBias
from soifit.fitting.parameters import Values

_GB_SHARES = (0.75, 0.5, 0.3, 0.1)  # of the fitted GB; the last one makes it undetermined
_DIODE_RANGE = 40.0  # e-folds of IS
_SMALLER_SWING, _MOST_GAIN = 5.0, 10.0  # a factor; GMB/IDDC [1/V]


def more_diode(values: Values, bias: PulseBias, n_is_held: bool, scale_is_open: bool) -> Iterator[Values]:
    """Changes of ``values`` with less and less GB, in which the diode keeps TSETTLE as it is."""
    if "GB" not in values:
        return
    settling = with_derived(values, bias)["TSETTLE"]
    change = {} if n_is_held else {"N": PARAMETERS["N"].default}
    if scale_is_open:  # the same current from a smaller swing of the body, over which the diode is straighter
        factor = float(np.clip(_MOST_GAIN * values["IDDC"] / values["GMB"], 1.0, _SMALLER_SWING))
        change |= {"GMB": factor * values["GMB"], "CGB": values["CGB"] / factor}

    def slower(log_is: float, trial: Values) -> float:
        return float(np.log(with_derived(trial | {"IS": np.exp(log_is)}, bias)["TSETTLE"] / settling))

    most = np.log(values["CB"] / settling)  # with this IS, the diode alone is too fast even at 0 V
    for share in _GB_SHARES:
        step = change | {"GB": share * values["GB"]}
        if slower(most - _DIODE_RANGE, values | step) > 0 > slower(most, values | step):
            log_is = brentq(slower, most - _DIODE_RANGE, most, args=(values | step,), xtol=1e-3)
            yield step | {"IS": float(np.exp(log_is))}
