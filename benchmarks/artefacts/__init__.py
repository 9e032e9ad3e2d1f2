"""Whether a card stays honest when a lab's ordinary artefacts are added to clean data.

Each module here that has ``DATA_SETS`` takes part. `python -m benchmarks.artefacts [MODULE [WORD]]` shows
the cases one by one, or those whose label has WORD in it.
"""

from importlib import import_module
from pkgutil import iter_modules

from benchmarks.artefacts.frame import clean_values, judge
from benchmarks.figure import Figure

SCALES = (1.0, 0.6, 0.8, 1.3)  # of each listed size; the fits were developed on the first two


def modules():
    return [module.name for module in iter_modules(__path__) if module.name not in ("frame", "__main__")]


def cases(module, word=""):
    for data in getattr(import_module(f"{__name__}.{module}"), "DATA_SETS", ()):
        if artefacts := [one for one in data.artefacts if word in f"{data.name}: {one.name}"]:
            table = data.load()
            clean = clean_values(data, table)
            for one in artefacts:
                sizes = dict.fromkeys(scale * size for size in one.sizes for scale in SCALES)
                yield from (judge(data, table, clean, one, size) for size in sizes)


def figures(name, found, least_honest=None, least_passed=None):
    honest = 1 - sum(len(case.wrong) for case in found) / sum(case.judged for case in found)
    spotless, passed = (sum(not case.wrong for case in found), sum(case.passed for case in found))
    return [
        Figure(f"{name}: parameters that do not mislead", 100 * honest, "%", least_honest),
        Figure(f"{name}: cards on which none does", 100 * spotless / len(found), "%", least_honest),
        Figure(f"{name}: cards that pass, of {len(found)}", 100 * passed / len(found), "%", least_passed),
    ]


def run():
    found = {module: own for module in modules() if (own := list(cases(module)))}
    each = [figure for module, own in found.items() for figure in figures(module, own)]
    return [*each, *figures("all", [case for own in found.values() for case in own], 95, 85)]
