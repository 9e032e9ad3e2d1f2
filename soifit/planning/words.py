"""Forecasts as sentences."""

from collections.abc import Sequence

from soifit.cards.card import Forecast
from soifit.cards.compose import percent
from soifit.measurements.units import format_quantity
from soifit.support.errors import listing


def _width(forecast: Forecast) -> str:
    width = forecast.half_width or 0.0
    return " to ±" + (percent(width) if forecast.relative else format_quantity(width, forecast.unit, 2))


def forecast_words(forecasts: Sequence[Forecast], most: int, subject: str = "That") -> str:
    """Such as "That should give IGT to ±0.02, and show whether the card needs VFBW." """
    widths = [one.name + _width(one) for one in forecasts if one.half_width]
    values = [one.name for one in forecasts if not one.half_width and not one.optional]
    terms = [one.name for one in forecasts if one.optional]
    parts = [f"give {listing(widths, most)}"] if widths else []
    parts += [f"give values for {listing(values, most)}"] if values else []
    parts += [f"show whether the card needs {listing(terms, most)}"] if terms else []
    return f"{subject} should {', and '.join(parts)}."
