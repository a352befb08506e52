"""`testbed grade`"""

import argparse
import contextlib
import os
import sys
from pathlib import Path

from agents.catalogue.user_files import blame
from testbed.model import files, interrupts
from testbed.model.errors import InputError
from testbed.model.settings import check_number
from testbed.report.terminal import say

SCHEME = Path(__file__).resolve().with_name("marking_scheme.py")
WARNING = (
    "Submissions run with your rights. The limits catch mistakes, and are no defence against "
    "hostile code: mark in a container or a virtual machine."
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog, add = WARNING, parser.add_argument
    add(
        "submissions",
        nargs="+",
        metavar="SUBMISSION",
        help="a protocol's file, or a folder of them",
    )
    add("--tests", metavar="FILE", help="your pytest file, instead of the shipped marking scheme")
    add("--out", metavar="DIR", help="a new or empty folder (default: under runs/)")
    add("--time", type=float, default=30, metavar="S", help="CPU time for a test (default 30)")
    add("--memory", type=int, default=1024, metavar="MB", help="for a process (default 1024)")
    add("--jobs", type=int, metavar="N", help="submissions at a time (default: one per core)")


def main(args: argparse.Namespace) -> int:
    if sys.platform != "linux":
        raise InputError("testbed grade needs Linux; elsewhere, run pytest for each submission")
    import testbed.runs.comparison  # noqa: F401  (once, instead of in each submission's process)
    from testbed.experiments.grading import marks
    from testbed.experiments.grading.supervisor import Limits, Paper, grade

    jobs = len(os.sched_getaffinity(0)) if args.jobs is None else args.jobs
    check_number("--jobs", jobs, 1, 1000)
    check_number("--time", args.time, 1, 1e6)
    check_number("--memory", args.memory, 50, 1e6)
    tests = _checked(Path(args.tests)) if args.tests else SCHEME
    found = marks.find_submissions(args.submissions, tests)
    out = files.output_folder(args.out, "marks")
    submissions = marks.with_folders(found, out)
    say(WARNING, "yellow")
    papers: dict[str, Paper] = {}
    with contextlib.closing(
        grade(submissions, tests, Limits(args.time, args.memory), jobs)
    ) as all_:
        for paper in all_:
            papers[paper.submission.name] = paper
            with interrupts.held():
                marks.write_feedback(paper)
                marks.write_marks([papers[name] for name in found if name in papers], out)
            score = f"{paper.score} of {len(paper.tests)}" if paper.tests else "no test ran"
            say(f"[{len(papers)}/{len(found)}] {paper.submission.name}: {score}")
    if not any(paper.tests for paper in papers.values()):
        raise InputError(f"{tests} gave no tests for any submission:\n{paper.error}")
    say(f"\nMarks: {out / 'marks.csv'}\nFeedback: {out / 'feedback'}")
    return 0


def _checked(tests: Path) -> Path:
    try:
        compile(tests.read_bytes(), str(tests), "exec")
    except OSError as error:
        raise InputError(f"cannot read {tests}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(blame(error, str(tests))) from None
    return tests.resolve()
