"""The subcal command. Each of its jobs imports what it needs, so that the others need not wait for that."""

import contextlib
import io
import signal
import sys
from collections.abc import Sequence

from analysis.base.disk import user_path
from analysis.base.errors import InputError
from analysis.base.stopping import on_stop
from analysis.command.flags import parse_flags
from analysis.command.parameters import PARAMETERS, Values, parameters_of


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows a pipe has an encoding, such as cp1252, that cannot write every path.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # A run that is terminated, or whose terminal is closed, cleans up like one that is interrupted.
        with on_stop(signal.default_int_handler):
            print(_run(arguments))
    except InputError as error:
        _tell(f"subcal: {error}")
        return 2
    except PermissionError as error:
        _tell(f"subcal: You have no permission to use {error.filename}. Change that, or choose another place.")
        return 2
    except KeyboardInterrupt:
        _tell("\nsubcal: interrupted.")
        return 130
    return 0


def _tell(message: str) -> None:
    # The terminal may be gone.
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr)


def _run(arguments: Sequence[str] | None) -> str:
    """Do the command's job, and return its last words."""
    command, flags = parse_flags(arguments)
    if command == "notebooks":
        from analysis.command.sources import copy_notebooks, how_to_open

        folder = user_path(flags["folder"])
        copy_notebooks(folder)
        return f"Copied the notebooks. {how_to_open(folder)}"

    if command == "predict":
        from analysis.command.predict import predict_command

        return predict_command(flags)

    from analysis.command.render import render_command, render_file

    if command == "render":
        return f"Wrote {render_file(flags['notebook'], user_path(flags['out']))}"
    return f"Wrote {render_command(command, _with_parameter_file(command, flags))}"


def _with_parameter_file(command: str, flags: Values) -> Values:
    """The file's parameters, overruled by the flags. Those that will not be used are named at once."""
    from analysis.command.parameter_file import read_parameters
    from analysis.command.settings import unused_cautions

    in_file = read_parameters(flags.pop("params")) if "params" in flags else {}
    own = {parameter.name for parameter in parameters_of(command)}
    foreign = [name for name, value in in_file.items() if name not in own and value != PARAMETERS[name].default]
    if foreign:
        _tell(f"subcal {command} does not use these parameters: {', '.join(foreign)}.")

    given = in_file | flags
    for caution in unused_cautions(command, given, typed=flags):
        _tell(caution)
    return given
