"""The stored part of a sweep's folder: what is being run, and each finished trial.

A trial is one appended line, so an interruption can spoil only the last line, and that trial
is then run again. Tables and plots are made from these two files.
"""

import fcntl
import json
import os
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from testbed.experiments.trials import Outcome, Trial
from testbed.model import files
from testbed.model.errors import InputError
from testbed.model.timers import checked

FORMAT = 1
HEADER, TRIALS = "sweep.json", "trials.jsonl"
_DAMAGE = (AttributeError, KeyError, RecursionError, TypeError, ValueError)


class Journal:
    """Opens a new folder, or one that the same experiment has begun. Close it after use."""

    def __init__(
        self,
        out: str | None,
        experiment: str,
        digests: Mapping[str, str],
        ours: Container[str] = (),
    ) -> None:
        """`ours` are files that change with a release, which leaves a sweep whole but closed."""
        self.ours = ours
        self.outdated: InputError | None = None
        resuming = out is not None and (Path(out) / HEADER).is_file()
        self.folder = Path(out or "") if resuming else files.output_folder(out, experiment)
        known = self._check_header(experiment, digests) if resuming else {}
        header = {"format": FORMAT, "experiment": experiment, "files": dict(digests) | known}
        if not resuming:
            self._write_header(header)
        self.file = files.GrowingFile(self.folder / TRIALS, "ab")
        try:
            self.outcomes = self._take_over()
        except InputError:
            self.close()
            raise
        if resuming and header["files"] != known:
            self._write_header(header)

    def record(self, trial: Trial, outcome: Outcome) -> None:
        line = {**trial._asdict(), "status": outcome.status, **outcome._asdict()}
        self.file.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
        self.file.flush()
        self.outcomes[trial.key] = outcome

    def close(self) -> None:
        self.file.close()

    def _write_header(self, header: dict[str, Any]) -> None:
        files.write_text(self.folder / HEADER, json.dumps(header, indent=1) + "\n")

    def _check_header(self, experiment: str, digests: Mapping[str, str]) -> dict[str, str]:
        path = self.folder / HEADER
        try:
            header = json.loads(path.read_bytes())
            version = header["format"]
            if version == FORMAT:
                begun, known = header["experiment"], dict(header["files"])
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged: {type(error).__name__}: {error}") from None
        if version != FORMAT:
            raise InputError(f"{path} has format {version}; this release reads format {FORMAT}")
        if begun != experiment:
            raise InputError(f"{self.folder} holds the trials of {begun}; name another --out")
        for name, digest in digests.items():
            if known.get(name, digest) != digest:
                self.outdated = InputError(
                    f"{name} has changed since the trials in {self.folder} ran; name another --out"
                )
                if name not in self.ours:
                    raise self.outdated
        return known

    def _take_over(self) -> dict[str, Outcome]:
        path, outcomes = self.folder / TRIALS, {}
        whole = 0
        with path.open("rb") as file:
            stored = file.read()
        try:
            # This kind of lock is not inherited by the trials' processes. Closing any handle
            # of the file would drop it, so the file is read before.
            fcntl.lockf(self.file.stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.fstat(self.file.stream.fileno()).st_size != len(stored):
                raise BlockingIOError
        except (BlockingIOError, PermissionError):
            raise InputError(f"another command is still writing to {self.folder}") from None
        for number, line in enumerate(stored.split(b"\n")[:-1], 1):
            try:
                trial, outcome = _parse(line)
            except _DAMAGE:
                raise InputError(
                    f"{path}:{number} is damaged; delete that line to run its trial again"
                ) from None
            outcomes[trial.key] = outcome
            whole += len(line) + 1
        self.file.stream.truncate(whole)
        return outcomes


def _parse(line: bytes) -> tuple[Trial, Outcome]:
    values = json.loads(line)
    for phase in values["phases"]:
        if not phase.keys() >= {"phase", "converged", "correct"}:
            raise ValueError("not a phase")
    trial = Trial(*(values[name] for name in Trial._fields))
    timers = None if values.get("timers") is None else checked(values["timers"], trial.protocol)
    workers = values.get("workers") and str(values["workers"])
    return trial, Outcome(values["phases"], values["error"], timers, workers)
