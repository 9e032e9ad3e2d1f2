"""Another project's drivers, written against real instruments, work against the virtual ones."""

from contextlib import contextmanager

import pytest
from pymeasure.instruments.agilent import Agilent33500
from pymeasure.instruments.keithley import Keithley2400, Keithley2450

from tests.bench.support import dc_bench, drivers, pulsed_bench

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@contextmanager
def theirs(kind, bench, name):
    with drivers(bench) as (virtual,):
        address = virtual.bench.instruments[name].address
        instrument = kind(address, visa_library="@py", read_termination="\n", write_termination="\n")
        try:
            yield virtual, instrument
            assert instrument.check_errors() == []
        finally:
            instrument.adapter.connection.close()


@pytest.mark.parametrize(("kind", "model"), [(Keithley2400, "2400"), (Keithley2450, "2450")])
def test_smus(kind, model):
    with theirs(kind, dc_bench(drain=model), "drain") as (virtual, smu):
        virtual.fit_resistor("drain", 2e3)
        assert f"MODEL {model}" in smu.id
        smu.apply_voltage(voltage_range=2, compliance_current=1e-3)
        smu.measure_current(nplc=2)
        smu.use_rear_terminals()
        smu.enable_source()
        smu.source_voltage = 0.5
        assert (smu.source_enabled, smu.source_mode, smu.source_voltage) == (True, "voltage", 0.5)
        assert smu.current == pytest.approx(2.5e-4, rel=1e-3, abs=0)
        smu.compliance_current = 1e-4
        assert smu.current == pytest.approx(1e-4, rel=1e-3, abs=0)

        smu.apply_current(compliance_voltage=2)
        smu.measure_voltage()
        smu.source_current = 3e-4
        smu.enable_source()
        assert smu.voltage == pytest.approx(0.6, rel=1e-3, abs=0)
        smu.disable_source()
        assert not smu.source_enabled and not virtual.circuit.live


def test_generator():
    with theirs(Agilent33500, pulsed_bench(), "generator") as (virtual, generator):
        generator.reset()
        generator.shape = "PULS"
        generator.amplitude, generator.offset = 0.5, 0.25
        generator.frequency, generator.pulse_dutycycle, generator.pulse_transition = 500, 25, 2e-8
        generator.burst_mode, generator.burst_ncycles = "TRIGGERED", 2
        generator.trigger_source, generator.burst_state = "BUS", True
        generator.channels[1].output = True
        generator.trigger()
        assert (generator.voltage_high, generator.voltage_low) == (0.5, 0.0)
        assert (generator.pulse_period, generator.pulse_width) == pytest.approx((2e-3, 5e-4), rel=1e-9, abs=0)
        # The load was left at 50 Ω, so the open gate got twice the level.
        assert virtual.circuit.history == [("gate", 1.0), ("gate", 0.0)]
        generator.output_load = "INF"
        assert generator.voltage_high == 1.0
