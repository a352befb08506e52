"""`sudo .venv/bin/python -m benchmarks.guard SEED [--emulated]` shows one case and judges it."""

import argparse
import sys

from benchmarks.guard.judge import case_of, judge

parser = argparse.ArgumentParser(prog="python -m benchmarks.guard", description=__doc__)
parser.add_argument("seed", type=int)
parser.add_argument("--emulated", action="store_true")
args = parser.parse_args()
print(case_of(args.seed, args.emulated))
disagreements = judge(args.seed, args.emulated).disagreements
print("\n".join(disagreements) or "no disagreement")
sys.exit(bool(disagreements))
