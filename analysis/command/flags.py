"""The command line's grammar. Nothing here loads a numerical library, so that --help answers at once."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from analysis.base.errors import InputError, suggest
from analysis.command.parameters import NOTEBOOK_OF, Parameter, Values, groups_of

_SUMMARIES = {
    "report": "fit a model to one cohort, and check its calibration and how it will do in new patients",
    "validate": "validate a model, an equation or bare predictions in an external cohort",
    "predict": "write each patient's risk, from a saved model or an equation, into a CSV file",
    "simulate": "run the simulation study of Berger & Schmid, with level and power",
    "render": "run a notebook that you have edited or written, and make a report.html of it",
    "notebooks": "copy the notebooks and example data into a folder, to open in JupyterLab",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"subcal {version('subcal')}")
        parser.exit()


def parse_flags(arguments: Sequence[str] | None) -> tuple[str, Values]:
    """The command, and the flags that were typed, as text."""
    parser = _Parser("subcal", description="Do a competing-risks model's predictions match what happened?")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for command, summary in _SUMMARIES.items():
        subparser = subparsers.add_parser(
            command, help=summary, description=summary, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )
        # Before Python 3.14, argparse takes the value in --missing-codes -9,-99 for a flag.
        subparser._negative_number_matcher = re.compile(r"-\.?\d")
        _add_arguments(subparser, command)

    parsed, unknown = parser.parse_known_args(arguments)
    flags = vars(parsed)
    command = flags.pop("command")
    if unknown:
        _refuse(unknown[0], subparsers.choices[command])
    return command, flags


def _refuse(argument: str, parser: argparse.ArgumentParser) -> NoReturn:
    name = argument.partition("=")[0]
    advice = "Put quotes round text with spaces."
    if name == "--data":
        advice = f"Name the file without a flag: {parser.prog} FILE."
    elif name.startswith("-"):
        advice = suggest(name, parser._option_string_actions)
    raise InputError(f"{parser.prog} has no parameter {name!r}. {advice}")


def _add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    if command in NOTEBOOK_OF:
        parser.usage = "%(prog)s [options]" if command == "simulate" else "%(prog)s [DATA] [options]"
        parser.add_argument("--params", metavar="FILE", help="a YAML file of these parameters; flags override it")
        _add_parameters(parser, command)
    elif command == "predict":
        parser.usage = "%(prog)s MODEL DATA [options]"
        parser.add_argument("model", metavar="MODEL", help="a saved model (.json) or an equation (.yaml)")
        parser.add_argument("data", metavar="DATA", help="a file with a row for each patient; it needs no outcome")
        _add_parameters(parser, command)
    elif command == "render":
        parser.add_argument("notebook", metavar="NOTEBOOK", help="an .ipynb or .py file; it runs in its own folder")
        parser.add_argument("--out", default="subcal-render", help="the output folder (default: subcal-render)")
    else:
        parser.add_argument("folder", nargs="?", default="subcal-notebooks", help="default: subcal-notebooks")


def _add_parameters(parser: argparse.ArgumentParser, command: str) -> None:
    for group in groups_of(command):
        section = parser.add_argument_group(group.title)
        for parameter in group.parameters:
            if parameter.name == "data":
                section.add_argument("data", nargs="?", metavar="DATA", help=parameter.help)
                continue
            section.add_argument(
                parameter.flag,
                action="append" if parameter.repeats else "store",
                metavar="|".join(parameter.choices) or parameter.name.split("_")[-1].upper(),
                help=_help(parameter, command),
            )


def _help(parameter: Parameter, command: str) -> str:
    default = parameter.default
    if parameter.name == "out" and default is None:
        default = f"subcal-{command}"
    if default is None:
        return parameter.help
    if isinstance(default, list):
        default = ",".join(map(str, default))
    return f"{parameter.help} (default: {default})"
