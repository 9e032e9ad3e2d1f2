"""A virtual chip whose transistors are those of a SPICE model file."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from soifit.bench.plan import Dc, GatePulses, Plan, PlannedDevice, Site
from soifit.bench.virtual.clock import SkippingClock
from soifit.bench.virtual.devices import SimulatedDevice, die_factor
from soifit.bench.virtual.spice_device import SpiceDevice
from soifit.bench.wiring import TERMINALS, ChipFile
from soifit.blocks.host.transistors import INSTANCE_VALUES
from soifit.simulators.host import Host, Instance, NoTransistor, open_host
from soifit.simulators.spice_host import SpiceHost
from soifit.support.errors import InputError, SoifitError


class Chip:
    """Making one raises an InputError for a plan that these transistors cannot stand for."""

    def __init__(self, hosts: dict[str, Host], plan: Plan) -> None:
        self._plan = plan
        self._hosts = {kind: _checked(host, kind) for kind, host in hosts.items()}
        self._devices = {kind: [one for one in plan.device if one.type == kind] for kind in hosts}
        for device in plan.device:
            self._check(device)
        self._placements = {
            kind: host.place_for_fit([Instance(self._sizes(one)) for one in self._devices[kind]])
            for kind, host in self._hosts.items()
        }
        # A model checks its values only as an analysis begins, and that should be before there is a file.
        trial = SkippingClock()
        for site in {site.device.name: site for site in plan.sites}.values():
            self.device(site, 0.0, trial).currents(dict.fromkeys(TERMINALS, 0.0))
        trial.check()

    @property
    def description(self) -> str:
        """For the data's header. With the checksum, a run cannot be resumed on a changed file."""
        host = next(iter(self._hosts.values()))
        library, names = host.library, " and ".join(one.name for one in self._hosts.values())
        digest = hashlib.sha256("".join(one.sha256 for one in library.files).encode()).hexdigest()
        section = f", section {library.section}" if library.section else ""
        return f"{names} of {library.top.path.name}{section} (checksum {digest[:12]}) in ngspice"

    def device(self, site: Site, scatter: float, clock: SkippingClock) -> SimulatedDevice:
        kind, table = site.device.type, self._plan.table(site.measurement)
        host, placement = self._hosts[kind], self._placements[kind]
        place = self._devices[kind].index(site.device)
        pulses = table if isinstance(table, GatePulses) else None
        return SpiceDevice(
            host,
            placement.shared,
            placement.devices[place],
            place,
            temp=site.temp,
            copies=self._numbers(site.device).get("m", 1.0) * die_factor(site, scatter),
            ve=site.device.sign * pulses.ve if pulses else 0.0,
            edge=pulses.t_edge if pulses else 0.0,
            is_bulk=not host.is_soi and isinstance(table, Dc) and not table.sweep[0].vb,
            clock=clock,
        )

    def _numbers(self, device: PlannedDevice) -> dict[str, float]:
        given = {**self._plan.process, **device.size, **device.values}
        return {name: float(value) for name, value in given.items() if not isinstance(value, str)}

    def _sizes(self, device: PlannedDevice) -> dict[str, float]:
        given = self._numbers(device)
        return {name: given[name] for name in INSTANCE_VALUES if name in given and name != "nfin"}

    def _check(self, device: PlannedDevice) -> None:
        host = self._hosts[device.type]
        if device.w is None:
            raise InputError(f"{host.origin}: needs a width, and the plan's {device.name} has none. Add `w`.")
        for table in map(self._plan.table, device.measurements or ("",)):
            if isinstance(table, Dc) and table.sweep[0].vb2:
                raise InputError(
                    f"{host.origin}: is a transistor, and the plan's {device.name} has two body contacts. "
                    "Take out `chip` to measure soifit's own body resistor."
                )
            if not isinstance(table, Dc) and not host.is_soi:
                raise InputError(
                    f"{host.origin}: has no floating body, and the plan pulses {device.name}. "
                    "Name a BSIMSOI transistor, or measure only DC sweeps."
                )
            # Left to itself, ngspice can take a false operating point for a floating body.
            if "b" not in host.pins and (host.is_soi or (isinstance(table, Dc) and table.sweep[0].vb)):
                raise InputError(
                    f"{host.origin}: has no body pin. soifit needs one to bias the body, and to follow a "
                    "body that floats. Name the body-contacted transistor, or the model itself."
                )


def _checked(host: Host, kind: str) -> SpiceHost:
    if not isinstance(host, SpiceHost):
        raise InputError(
            f"{host.origin}: ngspice does not have this model. Name one such as BSIMSOI or BSIM4."
        )
    if host.polarity != kind:
        raise InputError(f"{host.origin}: is {host.polarity}-type. Give `{kind}` the {kind}-type transistor.")
    return host


@contextmanager
def open_chip(wanted: ChipFile, plan: Plan, bench_path: Path) -> Iterator[Chip]:
    """The simulators end with the block."""
    path, hosts = bench_path.parent / wanted.file, dict[str, Host]()
    with ExitStack() as exits:
        try:
            for kind in sorted({device.type for device in plan.device}):
                if not (name := getattr(wanted, kind)):
                    raise InputError(
                        f"`{kind}` is missing, and the plan has {kind}-type devices. "
                        f"Add it, with the name that this transistor has in {path}."
                    )
                hosts[kind] = exits.enter_context(open_host(path, name, wanted.section))
            chip = Chip(hosts, plan)
        except NoTransistor as error:
            remedy = "Name a SPICE model file, and transistors in it."
            raise InputError(f"{bench_path}: virtual chip: {error.fault} {remedy}") from error
        except SoifitError as error:
            # Other commands have an option where the bench file has a key.
            cause = str(error).replace("--section", "`section`")
            raise type(error)(f"{bench_path}: virtual chip: {cause}") from error
        yield chip
