"""The parameters of the floating body. Most defaults give way to what the records suggest."""

from soifit.fitting.parameters import Parameter

SPLIT = (
    "Give the steady body potential, from a body-tied twin's threshold, with --set vbody_dc=VALUE; or add "
    "the drain junction's reverse current; or, with gmb, records at a second drain voltage."
)
SCALE = "Give dId/dVb, from a body-tied twin, with --set gmb=VALUE; or add an Id-Vg curve, with tox and nch."
_TAIL = "Record until the current has settled, and average more shots."
_DIODE = "Add a longer off-time and a faster timebase, so that the fast first part of the decay shows."
_OFF = "Add off-times up to several times the decay's time constant."
_TRANSFER = "For PGT, add an Id-Vg curve at the records' drain voltage."
_OUTPUT = "For VKNEE, give dId/dVd with --set gds=VALUE."

PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        Parameter("GD", "S", "conductance of generation, drain to body", 1e-13, 1.0, log=True, remedy=_TAIL),
        Parameter(
            "GB", "S", "conductance of recombination, body to source", 1e-13, 1.0, log=True, remedy=_TAIL
        ),
        Parameter("TAU", "s", "CB/GB", 0.1, 1.0, log=True, remedy=_TAIL),
        Parameter("IS", "A", "saturation current of the source diode", 1e-15, 2.5, log=True, remedy=_DIODE),
        Parameter("N", "", "ideality of the source diode", 1.4, 0.4, log=True, remedy=_DIODE),
        Parameter(
            "CB",
            "F",
            "the body's capacitance to all terminals",
            1e-14,
            0.35,
            log=True,
            remedy="Give it with --set cb=VALUE.",
        ),
        Parameter(
            "CGB", "F", "coupling of the gate, over the measured swing", 5e-15, 0.7, log=True, remedy=_OFF
        ),
        Parameter(
            "CDB",
            "F",
            "coupling of the drain",
            1e-15,
            0.5,
            log=True,
            remedy="If the drain switches in your circuit, give --fix CDB=VALUE.",
        ),
        Parameter("ALPHA", "A/V^0.5", "generation, used with GENMOD = 1", 1e-13, 1.0, log=True, remedy=_TAIL),
        Parameter("PHID", "V", "built-in potential of the drain, used with GENMOD = 1", 0.9, 0.1, log=True),
        Parameter("VTH0", "V", "threshold with the body at 0 V", 0.5, 0.4, remedy=SCALE),
        Parameter("GAMMA", "V^0.5", "body effect", 0.5, 0.3, log=True),
        Parameter("PHI", "V", "surface potential at threshold", 0.88, 0.1, log=True),
        Parameter(
            "BETA",
            "A/V^PGT",
            "gain of the transistor, near the measured bias",
            1e-3,
            1.5,
            log=True,
            remedy=SCALE,
        ),
        Parameter(
            "PGT", "", "power of the overdrive in the drain current", 1.0, 0.2, log=True, remedy=_TRANSFER
        ),
        Parameter(
            "VKNEE", "V", "drain voltage at which the current saturates", 0.3, 0.5, log=True, remedy=_OUTPUT
        ),
        Parameter("ETA", "", "fall of the threshold with drain voltage", 0.0, 0.3),
        Parameter("IDDC", "A", "steady drain current", 1e-4, 0.1, log=True, kind="figure", remedy=_TAIL),
        Parameter(
            "GMB", "S", "dId/dVb in the steady state", 1e-4, 0.4, log=True, kind="figure", remedy=SCALE
        ),
        Parameter("VTH", "V", "threshold in the steady state", 0.5, 0.4, kind="figure", remedy=SCALE),
        Parameter("VBDC", "V", "steady body potential", 0.1, 0.1, kind="figure", remedy=SPLIT),
        Parameter("SPLIT", "", "GD/GB", 1.0, 1.0, log=True, kind="figure", remedy=SPLIT),
        Parameter(
            "RATE",
            "1/s",
            "(GD + GB)/CB, which the records fix on their own",
            10.0,
            1.0,
            log=True,
            kind="figure",
            remedy=_TAIL,
        ),
        Parameter(
            "TSETTLE",
            "s",
            "time constant of the last part of the decay",
            0.1,
            1.0,
            log=True,
            kind="figure",
            remedy=_TAIL,
        ),
        Parameter(
            "KICK",
            "V",
            "the body's jump when the gate switches",
            0.3,
            0.7,
            log=True,
            kind="figure",
            remedy=_OFF,
        ),
        Parameter("GENMOD", "", "generation: 0 by GD, 1 by ALPHA", 0.0, kind="process"),
        Parameter(
            "TEMP",
            "°C",
            "the temperature of the measurement, at which alone the card holds",
            27.0,
            kind="process",
        ),
    )
}
# Records at one bias show only GD + GB, and without gmb no voltage at all.
NEED_SPLIT = ("GD", "GB", "TAU", "ALPHA", "IS", "VBDC", "SPLIT", "VTH0")
NEED_SCALE = ("N", "IS", "CGB", "KICK", "GMB", "VTH", "VTH0", "BETA")
