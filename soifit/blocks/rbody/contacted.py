"""A host's transistor with the body resistance in its body contact, as a sub-circuit for ngspice.

ngspice as Debian ships it cannot load Verilog-A, so the equations of rbody.va are behavioural sources here.
Each intermediate quantity is the voltage of a node. While the simulator iterates, such a node can have any
value, so every expression is safe for all values of its nodes.
"""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from soifit.blocks.rbody.parameters import complete_values
from soifit.cards.card import Card, card_sign
from soifit.cards.export import number
from soifit.measurements.units import format_quantity
from soifit.models import rbody
from soifit.models.physics import BOLTZMANN, CHARGE, EPS_OX, EPS_SI, ZERO_CELSIUS
from soifit.models.scaling import REFERENCE_SIZE
from soifit.simulators.spice_host import SpiceHost
from soifit.support.errors import InputError

PINS = ("d", "g", "s", "e", "b")
_PREFIX = "soifit_"  # of every inner name, so that no `.global` node or `.param` of the user's takes it
BODY_NODE = f"{_PREFIX}body"
_NEWTON_STEPS = 4  # they leave 2e-7 kT/q in the surface potential
_FLAT_BAND = 1e-3  # kT/q; within it, the surface potential and the charge are straight lines
_STACK_TOLERANCE = 0.1  # between the card's thicknesses and the host's
_KELVIN = f"(temper+{ZERO_CELSIUS})"
_PHIT = f"({number(BOLTZMANN / CHARGE)}*{_KELVIN})"
_WIDEST_LINE = 110


@dataclass(frozen=True)
class ContactedTransistor:
    """The sub-circuit ``name``. Its ``text`` has to be loaded together with the host's library."""

    name: str
    text: str
    warnings: tuple[str, ...]


def contacted_subcircuit(card: Card, host: SpiceHost) -> ContactedTransistor:
    """The host with Rb/(3 NBCON²) of an `rbody` card between its body and the pin b."""
    _require_fitting(card, host)
    values = complete_values(card)
    names = (f"{host.name}_bc{count if count > 1 else ''}" for count in itertools.count(1))
    taken = {one.key[1] for one in host.library.definitions(f"{host.name}_bc")}
    name = next(one for one in names if one.lower() not in taken)
    sizes = {side: card.valid_range.get(side, (REFERENCE_SIZE,))[0] for side in ("w", "l")}
    nodes = {**{pin: pin for pin in PINS}, "b": BODY_NODE}
    lines = [
        f"* {host.name} with a bias-dependent resistance between its body and the body contact, for ngspice.",
        "* Pins: drain, gate, source, back gate, body contact. nbcon is the number of contacts, 1 or 2.",
        f".subckt {name} {' '.join(PINS)} {size_words(host, sizes)} nbcon=1",
        f"{host.instance_line('host', nodes, {})}w={{w}} l={{l}}",
        *_Resistance(values, card_sign(card), sizes, host.size_unit(1.0)).lines,
        f".ends {name}",
    ]
    warnings = _warnings(card, values, host)
    if name != f"{host.name}_bc":
        warnings.append(f"The library has a {host.name}_bc already, so the new transistor is called {name}.")
    return ContactedTransistor(name, "".join(f"{_folded(line)}\n" for line in lines), tuple(warnings))


def size_words(host: SpiceHost, sizes: Mapping[str, float]) -> str:
    """Such as "w=5 l=0.1": ``sizes`` [m] in the unit that the host takes."""
    return " ".join(host.instance_line("sized", {}, sizes).split()[-len(sizes) :])


def _require_fitting(card: Card, host: SpiceHost) -> None:
    if card.block != "rbody":
        raise InputError(f"A body-contacted transistor needs an rbody card, and this is a {card.block} card.")
    if not host.is_soi or "b" not in host.pins:
        why = "has no body pin" if host.is_soi else "is no SOI model"
        raise InputError(f"{host.origin}: {why}, so no body resistance can be added. Name another model.")
    if card.type != host.polarity:
        raise InputError(
            f"{host.origin}: is {host.polarity}-type, and the rbody card is {card.type}-type. "
            "Give the card of the same polarity."
        )


def _warnings(card: Card, values: Mapping[str, float], host: SpiceHost) -> list[str]:
    given = [one.statement.values for one in host.models]
    own = [name for name in ("RBODY", "RBSH") if any(name in one and one[name].value != 0 for one in given)]
    warnings = []
    if own:
        warnings.append(
            f"{host.name} has a body resistance of its own ({', '.join(own)}). It is in series with the "
            "card's, so the body resistance counts twice. Set it to 0 in the host."
        )
    for name in ("TOX", "TSI", "TBOX"):
        stated = given[0][name].value if name in given[0] else None
        if stated and abs(values[name] / stated - 1) > _STACK_TOLERANCE:
            warnings.append(
                f"{name} is {format_quantity(values[name], 'm')} in the rbody card, and "
                f"{format_quantity(stated, 'm')} in {host.name}. Check that both describe one process."
            )
    if values.get("RCONTACT"):
        warnings.append(
            f"The card's contact resistance, RCONTACT = {format_quantity(values['RCONTACT'], 'Ω', 2)}, "
            "includes the probes and is left out. Add a resistor at the pin b for your own layout's contact."
        )
    if not card.quality.passed:
        warnings.append("The rbody card did not pass its quality limits. Do not design on this transistor.")
    return warnings + [f"The rbody card has a reservation: {text}" for text in card.quality.reservations]


def _folded(line: str) -> str:
    """A long expression on continuation lines. It breaks only after a comma or before a factor."""
    parts = [""]
    for piece in re.split(r"(?<=[,*])", line) if line[0] in "br" else [line]:
        if parts[-1] and len(parts[-1]) + len(piece) > _WIDEST_LINE:
            parts.append("+ ")
        parts[-1] += piece
    return "\n".join(parts)


def _constant(value: float) -> str:
    return f"({number(value)})" if value < 0 else number(value)


def _softplus(x: str, width: float) -> str:
    return f"(max({x},0)+{width}*ln(1+exp(-abs({x})/{width})))"


class _Resistance:
    """The ``lines`` of the resistance. The names follow rbody.va, and charges are in units of Q0."""

    def __init__(self, values: Mapping[str, float], sign: int, sizes: Mapping[str, float], unit: float):
        self.lines: list[str] = [
            "* The sizes are read from resistors, so that they follow `.option scale` wherever it is set.",
            f".model {_PREFIX}size r rsh=1000 defw={number(REFERENCE_SIZE / unit)}",
            f"v{_PREFIX}one {_PREFIX}one 0 1",
        ]
        self._values = values
        self._by = {side: self._inverse_size(side, REFERENCE_SIZE / size) for side, size in sizes.items()}
        self.lines.append("* What depends only on size and temperature")
        self._q0 = f"({number(CHARGE * values['TSI'])}*{self._local('NEFF')})"
        cox = EPS_OX / values["TOX"]
        gf = f"sqrt({number(2 * CHARGE * EPS_SI)}*{self._local('NEFF')}/{_PHIT})/{number(cox)}"
        self._gf = f"max({self._node('gf', gf)},0.001)"
        self._phib = f"max({self._node('phib', self._inversion_potential())},{rbody.LEAST_PHIB})"
        film = self._node("film", f"{self._local('FACDEPC')}*{self._temperature_factor('STFACDEPC')}")
        mobility = f"{self._local('MUB')}*{self._temperature_factor('STMUB')}"
        aspect = f"{self._by['w']}/{self._by['l']}"
        microsiemens = self._node("g0", f"3e6*nbcon*nbcon*{aspect}*{mobility}*{self._q0}")

        self.lines.append(
            "* Voltages against the middle of the resistance, and the charges that they deplete"
        )
        middle = f"(v(b)+v({BODY_NODE}))/2"
        bias = {pin: self._node(f"v{pin}", f"{_constant(sign)}*(v({pin})-{middle})") for pin in "gdse"}
        xm = self._surface(bias)
        root = f"(abs({xm})<{_FLAT_BAND} ? {xm}/sqrt(2) : sgn({xm})*sqrt(abs(exp(-{xm})+{xm}-1)))"
        gate = f"{self._node('kb', f'{number(cox)}*{_PHIT}*{gf}/{self._q0}')}*{root}"
        net = self._node("net", f"{film}-{gate}-{self._junctions(bias)}-{self._substrate(bias, xm)}")
        net = f"min(max({net},-100),100)"
        charge = f"({net}+sqrt({net}*{net}+{number((2 * rbody.RESIDUAL_CHARGE) ** 2)}))"
        self.lines.append(f"r{_PREFIX}rb b {BODY_NODE} r='2e6/(max({microsiemens},1e-9)*{charge})' noisy=1")

    def _node(self, name: str, expression: str) -> str:
        """The value of ``expression``, as a node's voltage unless it is a plain number."""
        if re.fullmatch(r"\(?-?[\d.]+(e[-+]?\d+)?\)?", expression):
            return expression
        self.lines.append(f"b{_PREFIX}{name} {_PREFIX}{name} 0 v={expression}")
        return f"v({_PREFIX}{name})"

    def _inverse_size(self, side: str, usual: float) -> str:
        """1 µm over the size, from a divider. Before the first iteration its node is at 0 V."""
        tap = f"{_PREFIX}tap{side}"
        self.lines += [
            f"r{tap}a {_PREFIX}one {tap} 1000 noisy=0",
            f"r{tap}b {tap} 0 {_PREFIX}size l={{{side}}} noisy=0",
        ]
        return f"max({self._node(f'by{side}', f'(v({tap})>0 ? 1/v({tap})-1 : {number(usual)})')},1e-6)"

    def _local(self, name: str) -> str:
        """A parameter at the instance's size, by eq. (9)."""
        values, terms = self._values, []
        for side in "LW":
            if factor := values.get(name + side):
                exponent, by = values.get(f"{name}{side}EXP", 1.0), self._by[side.lower()]
                terms.append(
                    f"{_constant(factor)}*{by if exponent == 1 else f'pow({by},{number(exponent)})'}"
                )
        if factor := values.get(name + "LW"):
            terms.append(f"{_constant(factor)}*{self._by['l']}*{self._by['w']}")
        low, high = rbody.HARD_LIMITS.get(name, (-float("inf"), float("inf")))
        if not terms:
            return _constant(min(max(values[name + "O"], low), high))
        total = "+".join([_constant(values[name + "O"]), *terms])
        return (
            f"min(max({total},{number(low)}),{number(high)})" if name in rbody.HARD_LIMITS else f"({total})"
        )

    def _temperature_factor(self, exponent: str) -> str:
        return f"exp({self._local(exponent)}*ln({rbody.REFERENCE_KELVIN}/{_KELVIN}))"

    def _inversion_potential(self) -> str:
        t = _KELVIN
        gap = f"(1.179-{t}*(9.025e-5+3.05e-7*{t}))"
        masses = f"(1.045+4.5e-4*{t})*(0.523+{t}*(1.4e-3-1.48e-6*{t}))"
        doping = f"ln({self._local('NEFF')}/2.5e25)-0.75*ln({masses}*{t}*{t}/90000)"
        return f"{self._local('DPHIB')}+{gap}+2*{_PHIT}*({doping})"

    def _surface(self, bias: Mapping[str, str]) -> str:
        """xm, the surface potential that stands for the whole channel."""
        warming = f"{self._local('STVFB')}*({_KELVIN}-{rbody.REFERENCE_KELVIN})"
        flat_band = self._node("vfb", f"{self._local('VFB')}+{warming}")
        cf = self._node("cf", self._local("CF"))
        xg = self._node("xg", f"({bias['g']}-{flat_band}+{cf}*(sqrt(v(d,s)*v(d,s)+0.01)-0.1))/{_PHIT}")
        xs, xd = (self._surface_potential(end, xg, bias[end]) for end in "sd")
        facds = self._node("facds", self._local("FACDS"))
        xm = self._node("xm", f"({xs}+{xd})/2-{facds}*(sqrt(({xd}-{xs})*({xd}-{xs})+4)-2)/2")
        return f"max({xm},-50)"

    def _surface_potential(self, end: str, xg: str, reverse: str) -> str:
        """A closed-form start and four Newton steps, so that the simulator has no root to find."""
        gf = self._gf
        xn = f"max({self._node(f'xn{end}', f'({self._phib}+{reverse})/{_PHIT}')},0)"
        linear = f"abs({xg})/(1+{gf}/sqrt(2))"
        weak = f"{xg}-{gf}*(sqrt(abs({gf}*{gf}/4+{xg}+exp(-{linear})-1))-{gf}/2)"
        strong = f"{xn}+ln(1.5+max(max({xg}-{xn},0)*({xg}-{xn})/({gf}*{gf})-{xn},0))"
        accumulated = f"-min({linear},ln(1+{linear}+{xg}*{xg}/({gf}*{gf})))"
        x = self._node(f"x{end}0", f"({xg}>0 ? min({weak},{strong}) : {accumulated})")
        for step in range(1, _NEWTON_STEPS + 1):
            root = f"sqrt(abs(exp(-{x})+{x}-1+exp({x}-{xn})-exp(-{xn})*(1+{x})))"
            slope = f"abs(1-exp(-{x})+exp({x}-{xn})-exp(-{xn}))/(2*{root})"
            newton = f"{x}-({x}+{gf}*sgn({x})*{root}-{xg})/(1+{gf}*{slope})"
            straight = f"{xg}/(1+{gf}*sqrt((1+exp(-{xn}))/2))"
            is_sound = f"abs({x})>{_FLAT_BAND} && {x}>-50 && {x}<{xn}+50"
            x = self._node(f"x{end}{step}", f"(({is_sound}) ? {newton} : {straight})")
        return x

    def _junctions(self, bias: Mapping[str, str]) -> str:
        phib, low, high = self._phib, *rbody.HARD_LIMITS["PEXP"]
        pexp = f"min(max({self._node('pexp', self._local('PEXP'))},{low}),{high})"
        at_rest = f"{self._local('CJOR')}*exp({pexp}*ln({self._local('VBIR')}/{phib}))"
        per_volt = f"{at_rest}*{number(self._values['TSI'] / REFERENCE_SIZE)}*{self._by['l']}/{self._q0}"
        factor, knee = self._node("kj", per_volt), self._node("knee", f"{phib}*(1-exp(-ln(2)/{pexp}))")
        charges = []
        for end in "sd":
            beyond = self._node(f"beyond{end}", _softplus(f"(-{bias[end]}-{knee})", rbody.JUNCTION_KNEE))
            depth = f"max(1+({bias[end]}+{beyond})/{phib},1e-12)"
            charges.append(f"{phib}*(exp((1-{pexp})*ln({depth}))-1)/(1-{pexp})-2*{beyond}")
        return f"{factor}*{self._node('qj', '+'.join(charges))}"

    def _substrate(self, bias: Mapping[str, str], xm: str) -> str:
        cbox, csi = EPS_OX / self._values["TBOX"], EPS_SI / self._values["TSI"]
        xsub = f"{bias['e']}/{_PHIT}"
        xc = self._node("xc", f"{self._local('FACXC')}*{self._q0}/({number(2 * csi)}*{_PHIT})")
        onset = self._node("onset", f"{xc}-{number(cbox / csi)}*{xsub}")
        factor = self._node("ke", f"{self._local('FACBC')}*{number(cbox)}*{_PHIT}/{self._q0}")
        back = f"({_softplus(f'({xm}-{onset})', 1)}-{_softplus(f'(-{onset})', 1)})/{number(1 + cbox / csi)}"
        return f"{factor}*({xsub}-{back})"
