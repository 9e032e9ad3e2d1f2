"""The parameters of the floating body. Most defaults give way to what the records suggest."""

from functools import partial

from soifit.fitting.parameters import Parameter

SPLIT = (
    "Add a body-tied twin's Id at several vb, or give the steady body potential with --set vbody_dc=VALUE; "
    "or add the drain junction's reverse current; or, with gmb, records at a second drain voltage."
)
SCALE = (
    "Add a body-tied twin's Id at several vb, or give its dId/dVb with --set gmb=VALUE; "
    "or add an Id-Vg curve, with tox and nch."
)
_WITH_BETA = "Near the measured bias, only the threshold and BETA together matter, so the curves hold."
_OUTPUT = "For VKNEE, give dId/dVd with --set gds=VALUE."
_GIVE_CB = "Give it with --set cb=VALUE."
_GIVE_CDB = "If the drain switches in your circuit, give --fix CDB=VALUE."

_log = partial(Parameter, log=True)
_ALL = (
    _log("GD", "S", "conductance of generation, drain to body", 1e-13, 1.0),
    _log("GB", "S", "conductance of recombination, body to source", 1e-13, 1.0),
    _log("TAU", "s", "CB/GB", 0.1, 1.0),
    _log("IS", "A", "saturation current of the source diode", 1e-15, 2.5),
    _log("N", "", "ideality of the source diode", 1.4, 0.4),
    _log("CB", "F", "the body's capacitance to all terminals", 1e-14, 0.35, remedy=_GIVE_CB),
    _log("CGB", "F", "coupling of the gate, over the measured swing", 5e-15, 0.7),
    _log("CDB", "F", "coupling of the drain", 1e-15, 0.5, remedy=_GIVE_CDB),
    _log("ALPHA", "A/V^0.5", "generation, used with GENMOD = 1", 1e-13, 1.0),
    _log("PHID", "V", "built-in potential of the drain, used with GENMOD = 1", 0.9, 0.1),
    Parameter("VTH0", "V", "threshold with the body at 0 V", 0.5, 0.4, remedy=_WITH_BETA),
    _log("GAMMA", "V^0.5", "body effect", 0.5, 0.3),
    _log("PHI", "V", "surface potential at threshold", 0.88, 0.1),
    Parameter("K2", "", "linear part of the body effect", 0.0, 0.1),
    _log("BETA", "A/V^PGT", "gain of the transistor, near the measured bias", 1e-3, 1.5, remedy=_WITH_BETA),
    _log("PGT", "", "power of the overdrive in the drain current", 1.0, 0.2),
    _log("VKNEE", "V", "drain voltage at which the current saturates", 0.3, 0.5, remedy=_OUTPUT),
    Parameter("ETA", "", "fall of the threshold with drain voltage", 0.0, 0.3),
    _log("IDDC", "A", "steady drain current", 1e-4, 0.1, kind="figure"),
    _log("GMB", "S", "dId/dVb in the steady state", 1e-4, 0.4, kind="figure"),
    Parameter("VTH", "V", "threshold in the steady state", 0.5, 0.4, kind="figure", remedy=_WITH_BETA),
    Parameter("VBDC", "V", "steady body potential", 0.1, 0.1, kind="figure"),
    _log("SPLIT", "", "GD/GB", 1.0, 1.0, kind="figure"),
    _log(
        "RATE", "1/s", "(GD + GB)/CB: how fast the body relaxes without its diode", 10.0, 1.0, kind="figure"
    ),
    _log("TSETTLE", "s", "time constant of the last part of the decay", 0.1, 1.0, kind="figure"),
    _log("KICK", "V", "the body's jump when the gate switches", 0.3, 0.7, kind="figure"),
    Parameter("HEAT", "", "share of Id lost to self-heating; not exported", 0.0, 0.1, kind="figure"),
    _log("TAUHEAT", "s", "time constant of the self-heating", 1e-6, 1.5, kind="figure"),
    Parameter("PHEAT", "", "power of Id in the self-heating", 1.0, 1.0, low=-1, high=3, kind="auxiliary"),
    Parameter("GENMOD", "", "generation: 0 by GD, 1 by ALPHA", 0.0, kind="process"),
    Parameter("TEMP", "°C", "temperature of the reference device", 27.0, kind="process"),
)
PARAMETERS = {parameter.name: parameter for parameter in _ALL}
HEATING = ("HEAT", "TAUHEAT", "PHEAT")

# The laws are in models/body_scaling.py. The defaults are the usual ones: currents and capacitances in
# proportion to W, generation to the intrinsic density ni, and the diode to ni^(2/N).
_NI_ENERGY = 0.645  # eV, the activation energy of ni between 25 and 85 °C
_MOST_AREA = 1.25  # a share of the area is over 1 where the body is shorter than the gate
_term = partial(Parameter, kind="term")
_share = partial(_term, default=0.7, prior_sigma=0.4, low=0.0, high=_MOST_AREA)
TERMS_BY = {
    "w": (
        _term("CBW", "", "power of W in CB, CGB and CDB", 1.0, 0.2),
        _term("CGBW", "", "further power of W in CGB", 0.0, 0.2),
        _term("GDW", "", "power of W in GD, ALPHA, GB and IS", 1.0, 0.4),
        _term("GBW", "", "further power of W in GB", 0.0, 0.4),
        _term("ISW", "", "further power of W in IS", 0.0, 0.6),
        _term("VTH0W", "V", "VTH0 against WREF/W", 0.0, 0.1),
        _term("BETAW", "", "power of W in BETA", 1.0, 0.3),
    ),
    "l": (
        _share("CBL", "", "share of CB that grows with L"),
        _share("CGBL", "", "share of CGB that grows with L", default=1.0),
        _share("GDL", "", "share of GD, ALPHA, GB and IS that grows with L"),
        _term("GBL", "", "further power of L in GB", 0.0, 0.5),
        _term("ISL", "", "further power of L in IS", 0.0, 0.8),
        _term("NL", "", "power of L in N", 0.0, 0.15),
        _term("VTH0L", "V", "VTH0 against LREF/L", 0.0, 0.2),
        _term("GAMMAL", "", "power of L in GAMMA, at a constant slope of Vth(V)", 0.0, 0.5),
        _term("BETAL", "", "power of L in BETA", -1.0, 0.5),
        _term("BETALL", "", "change of BETAL with ln L", 0.0, 0.15),
        _term("VKNEEL", "", "power of L in VKNEE", 0.0, 0.4),
    ),
    "temp": (
        _term("CGBT", "", "power of T in CGB", 0.0, 0.7),
        _term("GDT", "eV", "activation energy of GD, ALPHA and GB", _NI_ENERGY, 0.3),
        _term("GBT", "eV", "further activation energy of GB", 0.0, 0.2),
        _term("IST", "eV", "activation energy of IS, times N", 2 * _NI_ENERGY, 0.5),
        _term("NT", "", "power of T in N", 0.0, 0.7),
        _term("VTH0T", "V/K", "VTH0 against T", -7e-4, 1e-3),
        _term("PHIT", "V/K", "PHI against T", -1.3e-3, 2e-4),
        _term("BETAT", "", "power of T in BETA", -1.0, 1.5),
        _term("BETALT", "", "change of BETAL with ln T", 0.0, 0.5),
    ),
}
TERMS = {term.name: term for terms in TERMS_BY.values() for term in terms}
REFERENCE_SIZE = {
    "w": Parameter("WREF", "m", "total width of the reference device", 1e-6, kind="process"),
    "l": Parameter("LREF", "m", "gate length of the reference device", 1e-6, kind="process"),
}
# What a card of the first release lacks. NT = -1 keeps N kT/q at its measured value.
UNSCALED = {
    **{p.name: p.default for p in (*REFERENCE_SIZE.values(), *(PARAMETERS[n] for n in ("K2", *HEATING)))},
    **dict.fromkeys(TERMS, 0.0),
    "NT": -1.0,
}
# Records at one bias show only GD + GB, and without gmb no voltage at all.
NEED_SPLIT = ("GD", "GB", "TAU", "ALPHA", "IS", "VBDC", "SPLIT", "VTH0")
NEED_SCALE = ("N", "IS", "CGB", "KICK", "GMB", "VTH", "VTH0", "BETA")
