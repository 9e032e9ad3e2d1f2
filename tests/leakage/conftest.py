import numpy as np
import pytest

from benchmarks.synthetic.transistor import Transistor
from soifit.models import channel_core, gate_tunnelling, gidl, impact_ionization

GIDL = {"AGIDL": 4e-10, "BGIDL": 1.3e9, "CGIDL": 0.3, "EGIDL": 0.3, "PGIDL": 1.0, "TGIDL": -1.2e-3}
GATE = {
    "AIGS": 0.0125,
    "BIGS": 1.5e-3,
    "CIGS": 0.05,
    "AIGC": 0.0125,
    "BIGC": 1.5e-3,
    "CIGC": 0.06,
    "IGT": 1.6,
}
IONIZATION = {"ALPHA1": 0.8, "BETA0": 8.0, "IIT": 0.3}


@pytest.fixture
def device():
    """An n-type planar transistor, with about 1 % and 0.1 pA of noise."""
    candidates = (Transistor(np.random.default_rng(seed)) for seed in range(50))
    return next(one for one in candidates if one.n_type and "w" in one.size)


@pytest.fixture
def measure(device):
    """measure(["gidl", "gate"], vg=..., vd=...) gives a table with those mechanisms on, and the true card."""

    def table(mechanisms, *, card=None, l=(1e-7,), temp=(25,), **biases):
        at = device.conditions(l=l, temp=temp, **biases)
        card = device.card | GIDL | GATE | IONIZATION | {"DLCIGS": 3e-9} | (card or {})
        channel, charge = device.channel(at), channel_core.accumulation_charge(card, at)
        parts = gate_tunnelling.components(card, at, channel.qia, channel.vdseff, charge)
        ionized = channel.ids * impact_ionization.field_rate(card, at, channel.vdseff)
        every = {
            "gidl": gidl.terminal_currents(card, at),
            "gate": gate_tunnelling.terminal_currents(card, at, parts),
            "ionization": {"id": ionized, "ib": -ionized},
        }
        total = {t: sum(every[name].get(t, 0.0) for name in mechanisms) for t in ("id", "ig", "is", "ib")}
        return device.table(at, total, host_qia=channel.qia, host_vdseff=channel.vdseff), card

    return table
