"""Every assumption and setting behind the results."""

from gridrain.report.parts import Bullets, Part, Section, Table, Text
from gridrain.report.results import Results


def section(results: Results) -> Section:
    """The assumptions, then a table of settings."""
    parts: list[Part] = [Text("Nothing had to be assumed about the input.")]
    if results.assumptions:
        parts = [
            Text("The input left these points open. If one was settled wrongly, the results above are wrong too."),
            Bullets(list(dict.fromkeys(results.assumptions))),
        ]
    rows = [
        (step if number == 0 else "", name, "default" if value is None else _exact(value))
        for step, settings in results.settings.items()
        for number, (name, value) in enumerate(settings.items())
    ]
    if rows:
        parts.append(Table("The settings, as they were used.", ("Step", "Setting", "Value"), rows))
    return Section("Assumptions and settings", parts)


def _exact(value: object) -> object:
    """A setting is there to be typed again, so it is not rounded as a result is."""
    return f"{value:.6g}" if isinstance(value, float | int) and not isinstance(value, bool) else value
