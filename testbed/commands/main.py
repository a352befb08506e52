"""The command line. Only the chosen command's module is imported, so that it starts quickly."""

import argparse
import importlib
import os
import signal
import sys
import threading

import testbed
from testbed.commands import streams
from testbed.commands.installation import obstacle
from testbed.model import interrupts
from testbed.model.errors import RunError, is_bad_input

COMMANDS = {
    "run": "run a scenario under each of its protocols",
    "shell": "open the Mininet CLI on a converged network",
    "live": "watch a running network in the browser, and click to break it",
    "check": "search for a case in which a protocol breaks its claims",
    "grade": "mark the protocols that a class has handed in",
    "topology": "summarise, convert or draw a topology",
    "report": "rebuild a run's report, or put several side by side",
    "sweep": "run a scenario over protocols, topologies, parameters and seeds",
    "reproduce": "repeat one of the papers' experiments",
    "dissector": "print a Wireshark dissector for a protocol's frames",
    "list": "list the protocols, scenarios and topologies",
    "doctor": "say what this machine lacks, and what mends it",
}
INTERRUPTED = 130


def main(argv: list[str] | None = None) -> int:
    """Without `argv`, the process is the command's own."""
    if argv is None:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback from a child, or at exit
        streams.protect()
    with interrupts.handled(_give_up):
        try:
            try:
                status = _run(sys.argv[1:] if argv is None else argv)
                loss = streams.lost_output()
            finally:
                if argv is None and interrupts.were_received():
                    _prepare_exit()
        except KeyboardInterrupt:
            return _fail("interrupted", INTERRUPTED)
        except SystemExit as leaving:  # argparse's, which may have printed the help
            status, loss = 0, streams.lost_output()
            if leaving.code or not loss:
                raise
        return _fail(loss, status or 1) if loss else status


def _run(argv: list[str]) -> int:
    if "SUDO_UID" in os.environ:
        sys.dont_write_bytecode = True  # it would be root's, in the user's folders
    if problem := obstacle():
        return _fail(problem, 2)
    try:
        return _dispatch(argv)
    except (RunError, OSError) as error:
        return _fail(str(error), 1)
    except ModuleNotFoundError as error:
        return _fail(f"the Python package {error.name} is missing; run scripts/setup", 2)
    except Exception as error:
        if is_bad_input(error):
            return _fail(str(error), 2)
        if interrupts.were_received():  # a library, cut short in its import, raises what it likes
            raise KeyboardInterrupt from None
        raise


def _dispatch(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="testbed",
        description="Distance-vector routing on real packets, in a simulator and under a checker.",
    )
    parser.add_argument("--version", action="version", version=f"testbed {testbed.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=purpose, description=purpose)
        if argv[:1] == [name]:
            module = importlib.import_module(f"testbed.commands.{name}")
            module.configure(subparser)
            subparser.set_defaults(main=module.main)
    args = parser.parse_args(argv)
    status: int = args.main(args)
    return status


def _prepare_exit() -> None:
    """Python waits for a scenario's threads before it exits, and no signal would end that."""
    interrupts.ignore_further()
    timer = threading.Timer(interrupts.GRACE, os._exit, [INTERRUPTED])
    timer.daemon = True
    timer.start()


def _give_up() -> None:
    signal.signal(signal.SIGALRM, lambda *_: os._exit(INTERRUPTED))  # if nobody reads the output
    try:
        _fail("interrupted, without waiting any longer for the work to stop", INTERRUPTED)
        sys.stdout.flush()
    finally:
        os._exit(INTERRUPTED)


def _fail(message: str, status: int) -> int:
    print(f"testbed: {message}", file=sys.stderr)
    return status
