"""Options that several commands share, declared once as the fields of a dataclass.

    @dataclass(frozen=True)
    class Compute:
        workers: Annotated[int | None, typer.Option(help="...")] = None

    def command(source: str, compute: Compute) -> None: ...

The command gets `--workers`, and its function a `Compute`.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints

import typer

from gridrain.core.errors import InputError


def option(metavar: str, text: str, *names: str) -> Any:
    """An option whose help says in words what happens without it."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def numbers_in(name: str, given: Any) -> tuple[float, ...]:
    """The numbers of an option. A settings file gives a list, and the command line text."""
    try:
        return tuple(map(float, given.replace(",", " ").split() if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise InputError(f"--{name} is {given!r}; give numbers with commas between them.") from None


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each dataclass parameter, nested ones too, replaced by its fields, as Typer wants it."""

    @functools.wraps(command)
    def expanded(**options: Any) -> None:
        _call(command, options)

    parameters = _flat_parameters(command)
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _parameters(target: Callable[..., Any]) -> list[inspect.Parameter]:
    hints = get_type_hints(target, include_extras=True)
    return [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(target).parameters.items()
    ]


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)


def _flat_parameters(target: Callable[..., Any]) -> list[inspect.Parameter]:
    """Groups may share an option, such as --units; it is listed once and given to both."""
    flat: dict[str, inspect.Parameter] = {}
    for parameter in _parameters(target):
        for field in _flat_parameters(parameter.annotation) if _is_group(parameter) else [parameter]:
            flat.setdefault(field.name, field)
    return list(flat.values())


def _call(target: Callable[..., Any], options: dict[str, Any]) -> Any:
    arguments = {
        parameter.name: _call(parameter.annotation, options) if _is_group(parameter) else options[parameter.name]
        for parameter in _parameters(target)
    }
    return target(**arguments)
