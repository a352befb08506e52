"""A script for Mininet's --custom flag. This is the only format that is executed."""

import ast
import contextlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from topologies.draft import Draft
from topologies.errors import TopologyError, shown, some
from topologies.formats.source import Format, Source
from topologies.graphs import from_mininet, is_mininet_topo
from topologies.options import BARE, COMMON_OPTIONS

_MODULE = "mininet_custom"


def read_script(source: Source) -> Draft:
    if source.extension != ".py":
        raise TopologyError("a script is run only if its name ends in .py")
    text, path = source.text, str(source.path)
    with _as_script(source):
        tree = ast.parse(text, path)
        if not any(map(_offers_topology, ast.walk(tree))):
            raise TopologyError(
                "the script has no `topos` and no subclass of Topo, so it was not run; "
                "add one, or set `topology = ...` in a scenario"
            )
        defined: dict[str, Any] = {"__name__": _MODULE, "__file__": path}
        exec(compile(tree, path, "exec"), defined)
        name, build, words = _choose(defined, source.options)
        from mininet.util import makeNumeric

        named = _own_options(build, source.options)
        topo = build(*map(makeNumeric, words), **{k: makeNumeric(v) for k, v in named.items()})
    if not is_mininet_topo(topo):
        raise TopologyError(f"{shown(name)} gives {shown(topo)}, not a Topo")
    return from_mininet(topo, addressed=source.keeps_hosts)


def _offers_topology(node: ast.AST) -> bool:
    if isinstance(node, ast.ClassDef):
        return any("Topo" in ast.unparse(base) for base in node.bases)
    return isinstance(node, ast.Name) and node.id == "topos" and isinstance(node.ctx, ast.Store)


@contextlib.contextmanager
def _as_script(source: Source) -> Iterator[None]:
    """Let it import its neighbours, keep its prints out of our output, and explain its errors."""
    from unittest import mock  # slow to import, and few runs read a script

    started = TopologyError(
        'the script starts a network when it is read; put that under if __name__ == "__main__":'
    )
    try:
        with (
            mock.patch("mininet.net.Mininet.__init__", side_effect=started),
            mock.patch("mininet.clean.cleanup", side_effect=started),  # it would end other runs
            mock.patch.object(sys, "path", [*sys.path, str(source.path.parent)]),
            mock.patch.object(sys, "argv", [str(source.path)]),
            mock.patch.object(sys, "dont_write_bytecode", True),
            contextlib.redirect_stdout(sys.stderr),
        ):
            yield
    except TopologyError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(source.path)]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(source.path):
            lines, cause = [error.lineno], error.msg
        elif isinstance(error, TypeError) and "argument" in cause:
            cause += "; arguments follow the file's name, as in FILE.py:NAME,3,k=4"
        place = f"line {lines[-1]}: " if lines else ""
        raise TopologyError(f"{place}{type(error).__name__}: {repr(cause[:300])[1:-1]}") from None


def _choose(
    defined: dict[str, Any], options: dict[str, str]
) -> tuple[str, Callable[..., Any], list[str]]:
    """The topology's name and maker, and the arguments without a name."""
    from mininet.topo import Topo

    topos = defined.get("topos") or {
        name: value
        for name, value in defined.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == _MODULE
    }
    if not isinstance(topos, dict) or not topos:
        raise TopologyError("`topos` must be a dictionary from names to classes or functions")
    words = options.pop(BARE).split(",") if BARE in options else []
    listed = some(map(str, topos), most=20)
    if "topo" in options:
        name = options.pop("topo")
    elif words and (words[0] in topos or len(topos) > 1 or words[0].isidentifier()):
        name = words.pop(0)
    elif len(topos) == 1:
        (name,) = topos
    else:
        raise TopologyError(f"the script has several topologies; add :topo=NAME, one of {listed}")
    if name not in topos:
        raise TopologyError(f"the script has no topology {shown(name)}; it has {listed}")
    return name, topos[name], words


def _own_options(build: Callable[..., Any], options: dict[str, str]) -> dict[str, str]:
    """Take out the script's arguments. One such as delay is ours unless the script names it."""
    parameters: set[str] = set()
    for function in (build, getattr(build, "build", None)):
        with contextlib.suppress(TypeError, ValueError):
            parameters.update(inspect.signature(function).parameters)  # type: ignore[arg-type]
    ours = {*COMMON_OPTIONS, "format", "encoding"} - parameters
    return {key: options.pop(key) for key in list(options) if key not in ours}


FORMAT = Format("mininet", "a Mininet script", read_script, lambda _: False, (".py",))
