"""The options that `heirs cell` and `heirs export` share, and how they join the scenario's [cell] table."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from heirs_hil.cli._shared_options import named_values

if TYPE_CHECKING:
    from heirs_hil.scenario import Scenario

ShapeOption = Annotated[
    str | None, Option(help="square-patch (the default), rectangular-patch, square-loop or minkowski-loop.")
]
DimensionOption = Annotated[
    list[str] | None,
    Option(metavar="NAME=MM", help="A dimension of the shape, as in trace=0.5 or trace=size/10. Repeatable."),
]
LaminateOption = Annotated[str | None, Option(help="Solver: fr4 (the default), ro4003c, ro4350b or rt5880.")]
PermittivityOption = Annotated[float | None, Option(help="Solver: replaces the laminate's permittivity.")]
LossTangentOption = Annotated[float | None, Option(help="Solver: replaces the laminate's loss tangent.")]
ThicknessOption = Annotated[float | None, Option(help="Solver: replaces the laminate's thickness.")]
PolarizationOption = Annotated[
    str | None, Option(help="Solver: the base station's te (the default), tm, vertical or horizontal.")
]
IncidenceOption = Annotated[
    float | None,
    Option(help="The angle from the normal for which the cell is solved; by default the true one."),
]
RefinementOption = Annotated[int | None, Option(help="Solver: 0 by default. Higher is finer and slower.")]
MinTraceOption = Annotated[float | None, Option(help="The narrowest copper; 0.1 by default.")]
MinGapOption = Annotated[float | None, Option(help="The narrowest space; 0.1 by default.")]
MinSizeOption = Annotated[float | None, Option(help="Use no smaller size.")]
MaxSizeOption = Annotated[float | None, Option(help="Use no larger size.")]

_OF_THE_MATERIAL = ("permittivity", "loss_tangent", "permittivity_tolerance")


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def flags_of(settings: type, context: typer.Context) -> dict[str, Any]:
    """The command's flags that were given, and that are named like the fields of a class of settings."""
    return given(**{field.name: context.params.get(field.name) for field in fields(settings)})


def solver_keys(scenario: "Scenario", flags: dict[str, Any]) -> dict[str, Any]:
    """The flags over the scenario's keys. A named laminate also replaces the scenario's material values."""
    stated = scenario.cell.solver_keys() if scenario.cell else {}
    if "laminate" in flags:
        stated = {name: value for name, value in stated.items() if name not in _OF_THE_MATERIAL}
    if "polarization" in flags:
        flags = flags | {"polarization": flags["polarization"].lower()}
    return stated | flags


def shape_and_dimensions(
    scenario: "Scenario", shape: str | None, dimension: list[str] | None
) -> tuple[str | None, dict[str, float | str]]:
    """The flags over the scenario's keys. Another shape does not take the scenario's dimensions."""
    from heirs_hil.fabrication import shape_name

    cell, flags = scenario.cell, named_values("--dimension", dimension)
    if cell is None or (shape and cell.shape and shape_name(shape) != shape_name(cell.shape)):
        return shape, dict(flags)
    return shape or cell.shape, {**cell.dimensions, **flags}


def print_cell(summary: dict[str, Any]) -> None:
    from heirs_hil.fabrication import cell_facts

    for label, text in cell_facts(summary).items():
        typer.echo(f"{label + ':':<6} {text}")
