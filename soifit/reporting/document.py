"""The PDF report of one card."""

from typing import TYPE_CHECKING, Any

import soifit
from soifit.blocks import block_of
from soifit.cards.card import PLAN_FILE, Card
from soifit.cards.compose import SKIPPED_FILE, percent
from soifit.cards.views import card_verdict
from soifit.measurements.table import Measurements
from soifit.reporting import tables, words
from soifit.reporting.drawing import panel
from soifit.reporting.typesetting import typeset
from soifit.support.errors import counted, listing

if TYPE_CHECKING:
    from soifit.cards.proof import Proof

_MOST_WARNINGS = 12
_MAIN_HEIGHT = 175.0  # pt


def render(card: Card, fit: Measurements, proof: "Proof | None" = None) -> bytes:
    """The PDF, from nothing but what a result folder holds."""
    source = f'#import "report.typ": report\n#report({typst_equations(card)})'
    return typeset(source, card_content(card, fit, proof))


def typst_equations(card: Card) -> str:
    """The equations are the block's own source code; everything else travels as data."""
    return "(" + "".join(f"$ {equation} $, " for equation in block_of(card).equations) + ")"


def card_content(card: Card, fit: Measurements, proof: "Proof | None") -> dict[str, Any]:
    block = block_of(card)
    figures = block.figures(card, fit)
    files = [str(source.get("path")) for source in card.provenance.get("data", [])]
    return {
        "title": block.title,
        "subtitle": f"{card.block} card, {card.type}-type",
        "origin": listing(files, most=2),
        "source_of_data": str(card.provenance.get("header", {}).get("source", ""))[:200],
        "version": soifit.__version__,
        "passed": card.quality.passed,
        "verdict": _verdict(card),
        "explanation": _explanation(card),
        "key_values": tables.key_values(card, figures.key_values),
        "proof": _proof(card, proof),
        "tiles": _tiles(card),
        "main": [panel(plot, _MAIN_HEIGHT) for plot in figures.main],
        "verdict_word": card_verdict(card),
        "failures": card.quality.failures,
        "reservations": card.quality.reservations,
        "warnings": _other_warnings(card),
        "range": [words.range_words(name, *ends) for name, ends in card.valid_range.items()],
        "parameters": tables.parameter_tables(card),
        "error_method": card.analysis.error_method,
        "own_tables": [tables.block_table(table) for table in card.analysis.tables],
        "chapters": [
            {
                "title": chapter.title,
                "caption": chapter.caption,
                "panels": list(map(panel, chapter.plots)),
            }
            for chapter in figures.sections
            if chapter.plots
        ],
        "errors": [
            tables.device_errors(card, fit, figures.errors or [block.errors(card, fit)]),
            tables.left_out(fit),
        ],
        "stages": tables.stages(card),
        "next_measurement": _next_measurement(card),
        "open": tables.open_questions(card),
        "correlations": tables.correlations(card),
        "reference": block.source,
        "provenance": tables.provenance(card),
    }


def _explanation(card: Card) -> str:
    scatter = " The misfit is the error that is left without the scatter between devices."
    return (
        f"The error is that of {card.quality.measure}.{scatter if card.quality.scatter else ''} "
        "A point is one row of data. Markers are the data and lines are the model."
    )


def _has_model(card: Card) -> bool:
    return any(entry.kind == "model" for entry in card.parameters.values())


def _proof(card: Card, proof: "Proof | None") -> dict[str, Any] | None:
    if proof:
        return {name: getattr(proof, name) for name in ("passed", "complete", "verdict", "summary")}
    if not _has_model(card):
        summary = "This card holds figures of the devices and no model, so no simulator has to check it."
        return {"passed": True, "complete": False, "verdict": "NO MODEL", "summary": summary}
    if not (host := card.provenance.get("host")) or card.quality.rms is None:
        return None
    summary = (
        f"The model {host['model']} was fitted in {host['simulator']}, and the plots and fit.csv come from "
        f"running model.lib there. {card.conditions.get('drain_current', '')}"
    )
    return {"passed": True, "complete": card.quality.passed, "verdict": "SIMULATED", "summary": summary}


def _other_warnings(card: Card) -> list[str]:
    """Those under the failures and reservations, which are never cut. Skipped files get one line."""
    grave = {*card.quality.failures, *card.quality.reservations}
    skipped = [warning for warning in card.warnings if warning.startswith(SKIPPED_FILE)]
    others = [warning for warning in card.warnings if warning not in grave and warning not in skipped]
    shown = others[:_MOST_WARNINGS]
    if more := len(others) - len(shown):
        shown.append(f"{more} more warnings are in card.json.")
    return shown + (
        skipped if len(skipped) < 2 else ["Some files hold no data of this kind: card.json lists them."]
    )


def _next_measurement(card: Card) -> str:
    planned = card.analysis.next_measurement
    if not planned:
        return ""
    return planned.advice + (f" The plan is {PLAN_FILE}, beside this report." if planned.plan else "")


def _verdict(card: Card) -> str:
    if not card.quality.passed:
        return "Do not design on this card. The reasons are listed below."
    if card.quality.reservations:
        return "The card meets its quality limits, but read the reservations below before you design on it."
    if card.analysis.open or words.status_counts(card)["undetermined"]:
        return "The card meets its quality limits, but some parameters are undetermined. See the warnings."
    return "The card meets its quality limits, and no parameter is undetermined."


def _tiles(card: Card) -> list[dict[str, Any]]:
    quality, counts = card.quality, words.status_counts(card)
    errors = [("rms error", "rms", quality.rms), ("worst error", "max", quality.max)]
    if quality.scatter:
        errors = [("rms misfit", "rms", quality.misfit_rms), ("worst misfit", "max", quality.misfit_max)]
    tiles = [
        {
            "value": "none" if error is None else percent(error),
            "label": label,
            "remark": f"limit {percent(quality.limits[key])}" if key in quality.limits else "",
        }
        for label, key, error in errors
    ]
    if quality.scatter and quality.rms is not None:
        total = f"total rms error {percent(quality.rms)}"
        tiles.append({"value": percent(quality.scatter), "label": "device scatter", "remark": total})
    others = [f"{counts[status]} {status}" for status in ("undetermined", "at-bound") if counts[status]]
    if terms := words.undetermined_terms(card):
        others.append(f"{counted(terms, 'optional term')} undetermined")
    noun, verb = ("parameter", "fitted") if _has_model(card) else ("figure", "read")
    return [
        *tiles,
        {
            "value": f"{quality.points_used:,}",
            "label": "points used",
            "remark": f"of {quality.points_total:,}",
        },
        {
            "value": str(counts["fitted"]),
            "label": f"{noun}{'' if counts['fitted'] == 1 else 's'} {verb}",
            "remark": "; ".join(others) or "none undetermined",
        },
    ]
