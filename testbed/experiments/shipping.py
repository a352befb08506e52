"""Does a piece of work on another machine, among copies of the user's files.

A Dask worker's threads share one current folder and one set of modules, get no signals, and cannot
fork safely. So each piece runs this module as a program.
"""

import ast
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from agents.catalogue.lifetime import die_with_parent
from testbed.model.errors import InputError, RunError

INSTALLED_IN = Path(__file__).resolve().parents[2]

_T = TypeVar("_T")


class DiedError(Exception):
    def __init__(self, status: int) -> None:
        super().__init__(f"its process ended with status {status}")
        self.status = status


def modules_beside(paths: Iterable[str]) -> dict[str, bytes]:
    """What these Python files import from their own folders, and what that imports in turn."""
    found: dict[str, bytes] = {}
    for path in paths:
        folder = Path(path).resolve().parent
        waiting = [Path(path)] if path.endswith(".py") else []
        for importer in waiting:
            for name in _imported(importer):
                for file in [*folder.glob(f"{name}.py"), *sorted(folder.glob(f"{name}/**/*.py"))]:
                    place = os.path.join(os.path.dirname(path), file.relative_to(folder))
                    if place not in found and not file.is_relative_to(INSTALLED_IN / name):
                        found[place] = file.read_bytes()
                        waiting.append(file)
    return found


def _imported(path: Path) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(path.read_bytes()))
    except (SyntaxError, ValueError):
        return  # running it says where
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def moved(choice: str, root: str, files: Iterable[str]) -> str:
    """Relative paths need no change, since the current folder is moved likewise."""
    if choice.startswith(root):
        return choice
    if paths := [re.escape(path) for path in files if os.path.isabs(path)]:
        paths += [re.escape(os.path.dirname(path)) + "/?(,|$)" for path in files]  # of *.conf
        choice = re.sub(f"[=:](?=/)(?={'|'.join(paths)})", lambda sign: sign[0] + root, choice)
    return root + choice if os.path.isabs(choice) else choice


def among_copies(files: Mapping[str, bytes], current: str, work: Callable[[str], _T]) -> _T:
    """`work` gets the folder that stands for the user's /. Raises DiedError, or its InputError."""
    with tempfile.TemporaryDirectory(prefix="testbed-trial-") as scratch:
        search = os.pathsep.join(filter(None, [str(INSTALLED_IN), os.environ.get("PYTHONPATH")]))
        status = subprocess.run(
            [sys.executable, "-m", __name__],
            input=pickle.dumps((files, current, work)),
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": search},
        ).returncode
        answer = Path(scratch, "outcome")
        if not Path(scratch, "root").exists():
            raise RunError(f"a worker cannot start the testbed (status {status}); see its log")
        if not answer.exists():
            raise DiedError(status)
        result: _T | InputError = pickle.loads(answer.read_bytes())
        if isinstance(result, InputError):
            raise result
        return result


def _main() -> None:
    os.setpgid(0, 0)  # a Ctrl-C for the worker must not look like a failure of the work
    die_with_parent()
    scratch = Path.cwd()
    files, current, work = pickle.load(sys.stdin.buffer)
    root = str(scratch / "root")
    for name, content in files.items():
        path = Path(root + os.path.normpath(os.path.join(current, name)))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(0o700)  # it may be a program
    os.makedirs(root + current, exist_ok=True)
    os.chdir(root + current)
    try:
        result = work(root)
    except InputError as error:
        result = error
    (scratch / "outcome").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _main()
