"""Getting the next device under the needles, at its temperature. All outputs are off meanwhile."""

import subprocess
import sys
from collections.abc import Callable, Sequence

from soifit.bench.clock import Clock
from soifit.bench.plan import PLACEHOLDER, Plan, Site
from soifit.bench.schedule import describe
from soifit.measurements.writer import cell
from soifit.support.errors import EquipmentError, InputError

Prompt = Callable[[str], None]


def ask_on_terminal(request: str) -> None:
    print(f"{request} Then press Enter.", file=sys.stderr, flush=True)
    try:
        input()
    except (EOFError, OSError, RuntimeError):
        raise InputError(
            f"Nobody is there to answer {request!r} Run this in a terminal, or give the plan [commands]."
        ) from None


class Prober:
    """Runs the lab's commands where the plan has them, and otherwise asks the operator."""

    def __init__(self, plan: Plan, prompt: Prompt, clock: Clock) -> None:
        self._commands, self._prompt, self._clock = plan.commands, prompt, clock
        self._sites = plan.sites
        self._temp: float | None = None

    def go_to(self, site: Site) -> None:
        """What the plan never changes is taken to be set up already."""
        commands = self._commands
        with self._clock.interrupts("immediate"):
            if site.temp != self._temp:
                if commands.temperature:
                    self._run(commands.temperature, site)
                elif any(other.temp != site.temp for other in self._sites):
                    self._prompt(f"Lift the needles, and bring the chuck to {site.temp:g} °C.")
                self._temp = site.temp
            if commands.device:
                self._run(commands.device, site)
            elif len(self._sites) > 1:
                self._prompt(f"Contact {describe(site)}.")

    def _run(self, command: Sequence[str], site: Site) -> None:
        texts = {
            name: value if isinstance(value, str) else cell(value) for name, value in site.labels.items()
        }
        words = [PLACEHOLDER.sub(lambda match: texts[match[1]], word) for word in command]
        try:
            # What it prints is progress, so it goes to standard error.
            code = subprocess.run(words, stdout=2, timeout=self._commands.timeout, check=False).returncode
            failure = f"ended with exit code {code}" if code else ""
        except subprocess.TimeoutExpired:
            failure = f"did not end within {self._commands.timeout:g} s"
        except (OSError, ValueError) as error:
            failure = f"cannot be started: {getattr(error, 'strerror', error)}"
        if failure:
            raise EquipmentError(
                f"For {site}, the command {words} {failure}. Check it under [commands] in the plan."
            )
