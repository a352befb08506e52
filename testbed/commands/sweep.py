"""`testbed sweep`"""

import argparse
import contextlib
import functools

from testbed.experiments import local, outcomes, plots
from testbed.experiments.journal import Journal
from testbed.experiments.plan import Plan, check_metric, parse_grid
from testbed.experiments.sweep import Pool, sweep
from testbed.model.errors import InputError
from testbed.report import terminal
from testbed.runs.comparison import BACKENDS

METRICS = ("convergence_s", "worst_outage_s", "control_bytes", "table_loops")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text!r}")
    return int(text)


def add_shared_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=positive, metavar="N", help="simulations at a time (default: all cores)"
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="a new or empty folder, or one to resume (default: under runs/)",
    )


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help="a Python file, or the name of a shipped scenario")
    for flag, metavar, purpose in (
        ("--protocol", "P", "instead of the scenario's"),
        ("--topology", "T", "instead of the scenario's"),
        ("--set", "NAME=V1,V2", "values for one of the scenario's parameters or settings"),
        ("--metric", "M", f"what to show and plot (default: {', '.join(METRICS)})"),
    ):
        purpose += "; may be repeated"
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=purpose)
    parser.add_argument(
        "--seeds", type=positive, default=10, metavar="N", help="how many (default: 10)"
    )
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="the first (default: 1)")
    parser.add_argument("--backend", choices=BACKENDS, default="sim")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add_shared_flags(parser)


def main(args: argparse.Namespace) -> int:
    metrics = [check_metric(name) for name in dict.fromkeys(args.metric)] or list(METRICS)
    plan = Plan(args.scenario, args.protocol, args.topology)
    seeds = range(args.seed, args.seed + args.seeds)
    trials = plan.trials(args.backend, parse_grid(args.set), seeds, here=not args.scheduler)
    with contextlib.ExitStack() as stack:
        pool = _pool(args, plan, stack)
        journal = stack.enter_context(
            contextlib.closing(Journal(args.out, plan.name, plan.digests, plan.shipped))
        )
        samples = sweep(journal, trials, functools.partial(plan.guard, pool))
        for metric in list(metrics):
            if metric in samples.metrics:
                plots.write_plots(samples, metric, journal.folder)
            else:
                metrics.remove(metric)
                terminal.say(f"No trial has a value for {metric}.", "yellow")
    outcomes.show_means(samples, metrics)
    return outcomes.conclude(samples, journal.folder)


def _pool(args: argparse.Namespace, plan: Plan, stack: contextlib.ExitStack) -> Pool:
    if not args.scheduler:
        if args.backend != "sim" and (args.workers or 1) > 1:
            raise InputError("emulations run one at a time, or their timings would suffer")
        return functools.partial(local.run_locally, plan.perform, args.workers or local.cores())
    if args.workers:
        raise InputError("--workers counts local processes; a Dask cluster has its own")
    from testbed.experiments import cluster

    client = stack.enter_context(cluster.connect(args.scheduler))
    return functools.partial(cluster.run_on, client, plan)
