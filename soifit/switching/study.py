"""The whole of `soifit history`, from a model file to a plain result."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import product
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from soifit.measurements.units import format_quantity
from soifit.simulators.host import NoTransistor, open_host
from soifit.simulators.spice_host import SpiceHost
from soifit.support.errors import InputError, counted, listing
from soifit.switching import uncertainty
from soifit.switching.chain import TIMED, Chain, ChainCorner, Cycle, TooSlow
from soifit.switching.curves import output_curves
from soifit.switching.result import History, Inverter
from soifit.switching.setup import PLAUSIBLE, Request, Setup, set_up
from soifit.switching.steady import MOST_PERIODS, SteadyState, steady_state
from soifit.switching.transistor import ChainTransistor

NEEDS = (
    "`history` needs a library with BSIMSOI transistors, such as the model.lib that `soifit run` or "
    "`soifit extract --host` writes. `soifit run --help` shows how to get one from the virtual bench."
)
_LONGER = 5  # how much the period grows for a chain that cannot follow it
_Solved = dict[tuple[float, float], tuple[Cycle, SteadyState]]  # by supply and temperature


def study(
    path: str | PathLike[str],
    n: str,
    p: str,
    section: str | None,
    request: Request,
    axes: Sequence[uncertainty.ParameterSet] | None,
    progress: Callable[[str], None],
    timeout: float,
) -> History:
    """Nothing is written. With ``axes`` None, those in uncertainty.json beside the file are used."""
    with ExitStack() as hosts:
        host, other = (_open(hosts, path, *one, section, timeout) for one in ((n, "n"), (p, "p")))
        setup = set_up(host, other, request)
        warnings = [text for one in (setup.chain.n, setup.chain.p) for text in _about_the_body(one)]
        if axes is None:
            axes, unusable = uncertainty.stored_axes(Path(path), host.library.top.sha256)
            warnings += unusable
        moves, left_out = uncertainty.alterations(setup.chain, axes)
        with host.explaining(f"simulate an inverter chain with {other.name}"):
            chain, solved = _corners(setup, request.period is None, progress)
            nominal, intervals = (setup.nominal_vdd, setup.nominal_temp), None
            try:
                if moves:
                    intervals = uncertainty.intervals(
                        chain, ChainCorner(*nominal), solved[nominal], moves, progress
                    )
                    if intervals["stderr"].isna().any():
                        left_out.append("The steady state has no interval: it was not found in every trial.")
            except TooSlow:
                left_out.append("There are no intervals: within the fit's uncertainty, the chain may fail.")
        progress("Output curves")
        curves = {}
        for one in (chain.n, chain.p):
            with one.host.explaining("simulate the output curves"):
                curves[str(one.kind)] = output_curves(one, setup.nominal_vdd, setup.temps)
    sizes = chain.n.l, chain.n.w, chain.p.w
    inverter = Inverter(host.name, other.name, *sizes, chain.load, chain.period, chain.edge)
    delays = _delays(solved)
    provenance = {"file": str(path), "section": host.library.section, "sha256": host.library.top.sha256}
    return History(
        delays,
        _bodies(chain, solved),
        curves,
        intervals,
        (inverter.description, *setup.defaults),
        (*warnings, *left_out, *_unconverged(solved, curves)),
        (),
        inverter,
        nominal,
        {**provenance, "simulator": host.simulator},
        tuple(one.path for one in host.library.files),
    )


def _open(
    hosts: ExitStack, path: str | PathLike[str], name: str, kind: str, section: str | None, timeout: float
) -> SpiceHost:
    try:
        host = hosts.enter_context(open_host(path, name, section, timeout))
    except NoTransistor as error:
        raise InputError(f"{error.fault} {NEEDS} Name its {kind}-type transistor with --{kind}.") from None
    if not isinstance(host, SpiceHost):
        raise InputError(
            f"{host.origin}: is {host.title}, which ngspice does not have built in. `history` needs a model "
            "such as BSIMSOI or BSIM4."
        )
    if host.polarity != kind:
        raise InputError(f"{host.origin}: is {host.polarity}-type. Give --{kind} the {kind}-type transistor.")
    return host


def _about_the_body(transistor: ChainTransistor) -> list[str]:
    name = transistor.host.name
    if not transistor.floats:
        why = "is fully depleted, or its body is tied" if transistor.host.is_soi else "is a bulk model"
        return [f"{name} {why}. It has no floating body, so it gives no history and no kink."]
    if transistor.mosfets > 1:
        return [
            f"{name} holds {transistor.mosfets} MOSFETs. Only the body of the first is brought to the steady "
            "state, and shown. Any other floating body starts from rest."
        ]
    return []


def _corners(setup: Setup, may_slow_down: bool, progress: Callable[[str], None]) -> tuple[Chain, _Solved]:
    """All corners share one period, so that their steady states can be compared."""
    chain, corners = setup.chain, [ChainCorner(*pair) for pair in product(setup.supplies, setup.temps)]
    while True:
        rest, solved = [], {}
        try:
            for corner in corners:
                rest.append(chain.run(corner))
            for count, (corner, cycle) in enumerate(zip(corners, rest, strict=True), 1):
                progress(f"Corner {count} of {len(corners)}: {corner}")
                solved[corner.vdd, corner.temp] = cycle, steady_state(chain, corner, cycle)
        except TooSlow:
            if may_slow_down and _LONGER * chain.period <= PLAUSIBLE["period"][2]:
                chain = chain.with_period(float(f"{_LONGER * chain.period:.3g}"))
                continue
            remedy = "Check --vdd and the sizes." if may_slow_down else "Give a longer --period, or none."
            raise InputError(
                f"{chain.n.host.library.top.path}: at {corner}, the inverters do not follow an input with a "
                f"period of {format_quantity(chain.period, 's')}. {remedy}"
            ) from None
        return chain, solved


def _delays(solved: _Solved) -> pd.DataFrame:
    rows = [(*corner, *uncertainty.figures(*states)) for corner, states in solved.items()]
    return pd.DataFrame(rows, columns=["vdd", "temp", *uncertainty.QUANTITIES])


def _bodies(chain: Chain, solved: _Solved) -> pd.DataFrame:
    """The potential of a body against its source, just before the stage switches."""
    rows = []
    for (vdd, temp), (rest, steady) in solved.items():
        for site in (one for one in chain.floating if TIMED[0] <= one.stage < TIMED[1]):
            body, source = site.nodes["b"], site.nodes["s"]
            at_rest, switching = (c.volts[body][0] - c.volts[source][0] for c in (rest, steady.cycle))
            state = "on" if (site.stage % 2 == 1) == (site.transistor.kind == "n") else "off"
            rows.append(
                (vdd, temp, site.transistor.kind, state, at_rest, switching if steady.converged else np.nan)
            )
    return pd.DataFrame(rows, columns=["vdd", "temp", "type", "state", "vbs_rest", "vbs_steady"])


def _unconverged(solved: _Solved, curves: dict[str, pd.DataFrame]) -> list[str]:
    warnings = [
        f"ngspice did not converge at {counted(int(count), 'point')} of the {kind}-type output curves. "
        "They are left empty."
        for kind, table in curves.items()
        if (count := table["id"].isna().sum())
    ]
    if unsteady := [
        str(ChainCorner(*corner)) for corner, (_, steady) in solved.items() if not steady.converged
    ]:
        warnings.append(
            f"No steady state was found in {MOST_PERIODS} iterations at "
            f"{listing(unsteady)}. It is left empty."
        )
    return warnings
