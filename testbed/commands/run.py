"""`testbed run`"""

import argparse
from functools import partial

from testbed.driver.scenario import load_scenario
from testbed.model import files, interrupts
from testbed.model.errors import RunError
from testbed.report import page, terminal
from testbed.runs.comparison import BACKENDS, Comparison


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help="a Python file, or the name of a shipped scenario")
    parser.add_argument(
        "--protocol",
        action="append",
        metavar="P",
        help="NAME, NAME:option=value or FILE.py, instead of the scenario's; may be repeated",
    )
    parser.add_argument(
        "--topology", metavar="T", help="a name or a file, instead of the scenario's"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one of the scenario's parameters or settings; may be repeated",
    )
    parser.add_argument("--backend", choices=BACKENDS, default="mininet")
    parser.add_argument("--seed", type=int, default=1, metavar="N")
    parser.add_argument("--out", metavar="DIR", help="a new or empty folder (default: under runs/)")


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario, dict(item.partition("=")[::2] for item in args.set))
    comparison = Comparison(scenario, args.protocol, args.topology, args.backend, args.seed)
    comparison.folder = files.output_folder(args.out, scenario.name)
    terminal.show_start(comparison.result, comparison.graph)
    with interrupts.cleaning_up(partial(_show, comparison)):
        comparison.run(terminal.show_progress)
    errors = [f"{run.protocol}: {run.error}" for run in comparison.result.runs if run.error]
    if errors:
        raise RunError("\n".join(errors))
    return 1 if comparison.unwritten else 0


def _show(comparison: Comparison) -> None:
    terminal.show_result(comparison.result)
    if comparison.folder and comparison.saved:
        terminal.say(f"\nSaved in {comparison.folder}")
        if (report := comparison.folder / page.NAME).exists():
            terminal.say(f"Watch it in a browser: {report}")
