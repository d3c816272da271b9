"""Read the command line. --help-all says what each flag does."""

import argparse
import inspect
from collections.abc import Callable
from dataclasses import Field, dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

import pdes
from pinnkit.settings import MAIN, Settings

SYSTEMS: dict[str, Callable[..., pdes.Problem]] = {
    "reaction": pdes.reaction,
    "diffusion": pdes.diffusion,
    "reaction-diffusion": pdes.reaction_diffusion,
    "convection": pdes.convection,
    "allen-cahn": pdes.allen_cahn,
    "burgers": pdes.burgers,
    "oscillator": pdes.oscillator,
    "lorenz": pdes.lorenz,
    "schroedinger": pdes.schroedinger,
    "heat-2d": pdes.heat_2d,
}
PARAMETERS = ("rho", "d", "beta")  # of those systems


@dataclass(frozen=True)
class Flags:
    system: str
    problem: pdes.Problem
    plain: bool
    json: bool
    out: Path | None
    keywords: dict[str, Any]  # the other flags that were given, as keywords of `solve`


def read_flags(arguments: list[str]) -> Flags:
    given = vars(_parser(show_all="--help-all" in arguments).parse_args(arguments))
    system = given.pop("system")
    parameters = {name: given.pop(name) for name in PARAMETERS if name in given}
    return Flags(
        system=system,
        problem=_problem(system, parameters),
        plain=given.pop("plain", False),
        json=given.pop("json", False),
        out=given.pop("out", None),
        keywords=given,  # all that is left
    )


def flag_for(keyword: str, value: Any = True) -> str:
    prefix = "--no-" if value is False else "--"
    return prefix + keyword.replace("_", "-")


def _problem(system: str, parameters: dict[str, float]) -> pdes.Problem:
    takes = inspect.signature(SYSTEMS[system]).parameters
    strangers = [name for name in parameters if name not in takes]
    if strangers:
        its_own = " and ".join(map(flag_for, takes)) or "no parameter"
        raise ValueError(f"--{strangers[0]} does not apply to {system}, which takes {its_own}")
    return SYSTEMS[system](**parameters)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)  # This gives one line, without the page of usage.


def _parser(show_all: bool) -> Parser:
    parser = Parser(
        prog="bplpinn",
        usage="%(prog)s --system NAME [options]",
        description="Solve a PDE with a Bayesian physics-informed network and pseudo-labels.",
        epilog="Exit status: 0 converged, 2 bad input, 3 not converged, 130 interrupted.",
        argument_default=argparse.SUPPRESS,  # A flag that is not given is left out of the result.
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--help-all", action="help", help="the same, with every setting")
    add("--system", choices=SYSTEMS, required=True)
    add("--rho", type=float, help="reaction rate (5)")
    add("--d", type=float, help="diffusion's waves (5); reaction-diffusion's rate (2)")
    add("--beta", type=float, help="convection speed (30)")
    add("--plain", action="store_true", help="run only the loop that the four top files teach")
    add("--jobs", type=int, metavar="N", help="processes (one for each chain)")
    add("--out", type=Path, metavar="DIR", help="for the results (a new runs/SYSTEM-N)")
    add("--resume", action="store_true", help="go on from the run in DIR")
    add("--overwrite", action="store_true", help="replace the run in DIR")
    add("--max-seconds", type=float, metavar="S", help="stop then; it can be resumed")
    add("--json", action="store_true", help="print the summary alone, as JSON")
    add("--quiet", action="store_true", help="show no progress")

    group = parser.add_argument_group("settings (with the default method's values)")
    for setting in fields(Settings):
        shown = show_all or setting.name in MAIN
        text = f"{setting.metadata['help']} ({setting.default})" if shown else argparse.SUPPRESS
        group.add_argument(flag_for(setting.name), help=text, **_how_to_read(setting))
    return parser


def _how_to_read(setting: Field) -> dict[str, Any]:
    if isinstance(setting.default, bool):
        return {"action": argparse.BooleanOptionalAction}  # both --name and --no-name
    if setting.metadata["choices"]:
        return {"choices": setting.metadata["choices"]}
    return {"type": type(setting.default), "metavar": "N"}
