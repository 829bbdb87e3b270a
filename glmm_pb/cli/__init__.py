"""The ``glmm-pb`` command. Standard output holds only the result."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout

from glmm_pb.cli.parser import parse
from glmm_pb.support.advice import for_terminal, worded
from glmm_pb.support.errors import InputError, recorded_warnings
from glmm_pb.support.text import printable

_BETWEEN_COLLECTIONS = 200_000


def _say(label: str, message: str) -> None:
    lines = worded(message, for_terminal).split("\n")
    print(f"{label}: " + "\n".join(map(printable, lines)), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments. The default is the process's own.

    Returns
    -------
    int
        0 on success, 2 for bad input, 1 if the system failed and 130 if interrupted.
    """
    arguments = parse(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # Imports make millions of lasting objects, which the collector would walk again and again.
        gc.set_threshold(_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    from glmm_pb.cli import commands  # Only now, so that --help is instant.

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Files for other programs are UTF-8, and no label may crash a narrower terminal.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    out = sys.stdout
    try:
        # PyMC draws its progress on standard output.
        with recorded_warnings(lambda x: _say("warning", x)) as raised, redirect_stdout(sys.stderr):
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            result = commands.COMMANDS[arguments.command](arguments, raised)
            for part in [result] if isinstance(result, str) else result:
                print(part, end="", file=out, flush=True)
    except InputError as error:
        _say("error", error.advice)
        return 2
    except BrokenPipeError:
        # The reader, such as head, has gone. This stops Python from flushing to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say("error", str(error))
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    return 0
