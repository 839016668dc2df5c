"""Finds the subcommand, runs it, and turns what a user can mend into one line."""

import argparse
import logging
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from ..core.threads import use_one_thread
from ..errors import PmlError

PROGRAM = "pml-localization"
COMMANDS = {
    "demo": "Run the simulator and the localizer as ROS nodes, and print the error.",
    "replay": "Localize from a ROS 2 bag, and write the poses that the node would publish.",
    "inspect": "Show the rates, levels, bearings and clocks in a bag.",
    "calibrate": "Learn each channel's phase and gain from a drive, and check the installation.",
    "convert": "Turn a SigMF recording into a bag of snapshots.",
    "coverage": "Draw where the stations are in line of sight and what error to expect, and propose more.",
    "study": "Compare the estimators in simulation: in the paper's experiments, or on your own site.",
}
SIGNAL_STATUS = 128  # shells report a signal as this plus its number
_PIP_NAMES = {"yaml": "pyyaml", "zmq": "pyzmq", "PIL": "pillow", "collada": "pycollada", "backports": "backports.zstd"}


class _Terminated(KeyboardInterrupt):
    """SIGTERM unwinds as Ctrl-C does, so that no half-written file stays behind."""


def _raise_terminated(_number: int, _frame: object) -> NoReturn:
    raise _Terminated


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


class _Prefixed(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + " ".join(record.getMessage().splitlines())


def command_parser(command: str) -> argparse.ArgumentParser:
    """Imports this command alone, so that it starts fast and needs only its own libraries."""
    module = import_module(f".{command}", __package__)
    parser = _Parser(prog=f"{PROGRAM} {command}", description=COMMANDS[command])
    module.add_arguments(parser)
    parser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    use_one_thread()
    words = list(sys.argv[1:] if argv is None else argv)
    command = _overview().parse_args(words[:1]).command
    log = logging.getLogger("pml_localization")
    handler = logging.StreamHandler()
    handler.setFormatter(_Prefixed())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    on_terminate = signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        arguments = command_parser(command).parse_args(words[1:])
        return int(arguments.run(arguments))
    except PmlError as error:
        log.error("%s", error)
    except OSError as error:
        log.error("%s", f"{error.filename}: {error.strerror}" if error.filename else error)
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        package = _PIP_NAMES.get(module, module)
        log.error(
            "%s needs the Python package %s, which is not installed: run `pip install %s`; docs/install.md says how "
            "beside a system-wide ROS",
            command,
            package,
            package,
        )
    except KeyboardInterrupt as interrupt:
        # Not zero, or `replay && evo` would go on to score an old file.
        return SIGNAL_STATUS + (signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
        log.removeHandler(handler)
    return 1


def _overview() -> argparse.ArgumentParser:
    parser = _Parser(prog=PROGRAM, description="Localize a robot by radio.")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for command, summary in COMMANDS.items():
        commands.add_parser(command, help=summary)
    return parser
