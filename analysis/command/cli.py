"""The subcal command."""

import argparse
import io
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from analysis.base.disk import user_path
from analysis.base.errors import InputError, suggest
from analysis.command.parameters import PARAMETERS, parameters_of

_COMMANDS = {
    "report": "fit a model and check its calibration on random splits of one cohort",
    "validate": "validate a model, or bare predictions, on an external cohort",
    "simulate": "run the simulation study of Berger & Schmid, with level and power",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # Before Python 3.14, argparse takes the value in --missing-codes -9,-99 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"subcal {version('subcal')}")
        parser.exit()


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser("subcal", description="Do a competing-risks model's predictions match what happened?")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    for command, summary in _COMMANDS.items():
        usage = f"subcal {command}{'' if command == 'simulate' else ' [DATA]'} [options]"
        sub = commands.add_parser(
            command,
            help=summary,
            description=summary,
            usage=usage,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        sub.add_argument("--params", metavar="FILE", help="a YAML file of these parameters; flags override it")
        for parameter in parameters_of(command):
            default = f"subcal-{command}" if parameter.name == "out" else parameter.default
            shown = ",".join(map(str, default)) if isinstance(default, list) else default
            text = parameter.help + ("" if default is None else f" (default: {shown})")
            if parameter.name == "data":
                sub.add_argument("data", nargs="?", metavar="DATA", help=text)
                continue
            sub.add_argument(
                _flag(parameter.name),
                action="append" if parameter.repeats else "store",
                metavar="|".join(parameter.choices) or parameter.name.split("_")[-1].upper(),
                help=text,
            )
    summary = "run a notebook that you have edited or written, and make a report.html of it"
    render = commands.add_parser("render", help=summary, description=summary, allow_abbrev=False)
    render.add_argument("notebook", metavar="NOTEBOOK", help="an .ipynb or .py file; it runs in its own folder")
    render.add_argument("--out", default="subcal-render", help="the output folder (default: subcal-render)")
    summary = "copy the notebooks and example data into a folder, to open in JupyterLab"
    copy = commands.add_parser("notebooks", help=summary, description=summary)
    copy.add_argument("folder", nargs="?", default="subcal-notebooks", help="default: subcal-notebooks")
    return parser


def _run(arguments: Sequence[str] | None) -> str:
    parsed, unknown = _parser().parse_known_args(arguments)
    flags = vars(parsed)
    command = flags.pop("command")
    own = [parameter.name for parameter in parameters_of(command)]
    if unknown:
        name = unknown[0].split("=")[0]
        known = [*own, "params"] if own else flags.keys() & {"out"}
        advice = suggest(name, map(_flag, known)) if name[:1] == "-" else "Put quotes round text with spaces."
        raise InputError(f"subcal {command} has no parameter {name!r}. {advice}")
    if command == "notebooks":
        from analysis.command.sources import copy_notebooks

        copy_notebooks(user_path(flags["folder"]))
        return f"Copied the notebooks. Open them with: jupyter lab {flags['folder']}"

    from analysis.command.parameter_file import read_parameters
    from analysis.command.render import render_command, render_file
    from analysis.command.settings import unused_cautions

    if command == "render":
        return f"Wrote {render_file(flags['notebook'], user_path(flags['out']))}"
    given = read_parameters(flags.pop("params")) if "params" in flags else {}
    if unused := [name for name in given if name not in own and given[name] != PARAMETERS[name].default]:
        print(f"subcal {command} does not use these parameters: {', '.join(unused)}.", file=sys.stderr)
    for caution in unused_cautions(command, given | flags, typed=flags):
        print(caution, file=sys.stderr)
    return f"Wrote {render_command(command, given | flags)}"


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows a pipe has an encoding, such as cp1252, that cannot write every path.
        sys.stdout.reconfigure(errors="backslashreplace")
    # A terminated run cleans up like an interrupted one.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        print(_run(arguments))
    except InputError as error:
        print(f"subcal: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nsubcal: interrupted.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
