"""Turns what users write ("mdva", "dbf:pacing=0", "mine.py") into a class and its options."""

import dataclasses
import difflib
import importlib
import importlib.util
import itertools
import os
import pkgutil
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import agents.protocols
from agents.catalogue.layouts import records_of
from agents.catalogue.options import parse_options, split_options
from agents.catalogue.user_files import run_file
from agents.protocols import Claims, Protocol

STDIO = "stdio"

_user_modules = itertools.count()


class ProtocolError(ValueError):
    """A protocol cannot be found or set up; the message is for the user."""


class NoProtocolError(ProtocolError):
    """A file has run, and defines something else."""

    module: ModuleType


class Spec(NamedTuple):
    text: str  # as the user gave it
    protocol: type[Protocol]
    options: Any

    @property
    def claims(self) -> Claims:
        return self.protocol.claims_for(self.options)

    @property
    def quiet_time(self) -> float:
        return self.protocol.quiet_time(self.options)

    @property
    def follows_prefixes(self) -> bool:
        """True if prefixes may come and go. It then also takes several adjacencies to a router."""
        protocol = self.protocol
        by_itself = protocol.carries_prefixes and protocol.on_prefix_down != Protocol.on_prefix_down
        return protocol.prefixes_as_neighbours or by_itself

    @property
    def needs_backstops(self) -> bool:
        """True if it promises to be free of loops, and one of its routes may cover another."""
        protocol = self.protocol
        return self.claims.loop_free and (
            protocol.prefixes_as_neighbours or protocol.carries_prefixes
        )


def shipped() -> dict[str, type[Protocol]]:
    """Every module of `agents.protocols` that defines a protocol, by the name users give."""
    modules = pkgutil.iter_modules(agents.protocols.__path__)
    names = (module.name.replace("_", "-") for module in modules)
    return {name: protocol for name in names if (protocol := _shipped(name))}


def variants(name: str) -> dict[str, type[Protocol]]:
    """A shipped protocol's variants, by the option that selects each."""
    module = _import(f"agents.protocols.variants.{name.replace('-', '_')}")
    classes = _defined_in(module) if module else []
    return {vars(cls)["variant"]: cls for cls in classes if "variant" in vars(cls)}


def is_shipped(name: str) -> bool:
    return _shipped(name) is not None


def resolve(
    text: str | type[Protocol] | Spec, foreign: Iterable[str] = (), here: Path = Path()
) -> Spec:
    """`foreign` names other software, which a misspelt name may have meant. A program is also
    looked for in the folder `here`."""
    if isinstance(text, Spec):
        return text
    if isinstance(text, type):
        return _configure(text.__name__, text, {}, ())
    if text.partition(":")[0] == STDIO:
        return _from_program(text, here)
    try:
        name, settings = split_options(text)
    except ValueError as error:
        raise ProtocolError(f"protocol {text!r}: {error}") from None
    if name.endswith(".py"):
        return _configure(text, _from_file(Path(name)), settings, ())
    protocol = _shipped(name)
    if protocol is None and os.path.isfile(f"{name}.py"):
        raise ProtocolError(f"unknown protocol {name!r}; did you mean the file {name}.py?")
    if protocol is None:
        raise ProtocolError(
            f"unknown protocol {name!r}; {nearest(name, [*shipped(), STDIO, *foreign])}"
        )
    others = variants(name)
    for key, value in list(settings.items()):
        if f"{key}={value}" in others:
            protocol = others[f"{key}={value}"]
            del settings[key]
            break
    return _configure(text, protocol, settings, others)


def nearest(name: str, known: Iterable[str]) -> str:
    """The second half of an "unknown name" message."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=3, cutoff=0.5)
    close.sort(key=lambda match: sorted(match) != sorted(name.lower()))  # swapped letters first
    if close:
        return f"did you mean {' or '.join(repr(by_lower_case[match]) for match in close)}?"
    names = list(by_lower_case.values())
    return f"known: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


def _configure(
    text: str, protocol: type[Protocol], settings: dict[str, str], others: Iterable[str]
) -> Spec:
    try:
        if not dataclasses.is_dataclass(protocol.Options):
            raise ValueError("its Options class must be a dataclass")
        if not isinstance(protocol.claims, Claims):
            raise ValueError("its claims must be like Claims(loop_free=True)")
        _check_handler_names(protocol)
        records_of(protocol.messages)
        return Spec(text, protocol, parse_options(protocol.Options, settings, others))
    except ValueError as error:
        raise ProtocolError(f"protocol {text!r}: {error}") from None


def _check_handler_names(protocol: type[Protocol]) -> None:
    """A misspelt handler would never be called, and nothing would say why."""
    handlers = (name for name in vars(Protocol) if name.startswith(("on_", "after_")))
    unused = [name for name in handlers if getattr(protocol, name) is getattr(Protocol, name)]
    if not protocol.claims.on_demand:  # then on_new_route, say, is the author's own
        unused = [name for name in unused if name != "on_no_route"]
    if not protocol.carries_prefixes:
        unused = [name for name in unused if not name.startswith("on_prefix")]
    for name in vars(protocol).keys() - vars(Protocol).keys():
        if name[0] != "_" and (close := difflib.get_close_matches(name, unused, 1, 0.85)):
            raise ValueError(f"nothing calls {name}; did you mean {close[0]}?")


def _import(name: str) -> ModuleType | None:
    return importlib.import_module(name) if importlib.util.find_spec(name) else None


def _shipped(name: str) -> type[Protocol] | None:
    if not name.replace("-", "").isalnum():
        return None
    module = _import(f"agents.protocols.{name.replace('-', '_')}")
    # A base class that several protocols share has no messages of its own.
    found = [cls for cls in _defined_in(module) if cls.messages] if module else []
    return found[-1] if found else None


def _defined_in(module: ModuleType) -> list[type[Protocol]]:
    classes = (value for value in vars(module).values() if isinstance(value, type))
    return [c for c in classes if issubclass(c, Protocol) and c.__module__ == module.__name__]


def _from_program(text: str, here: Path) -> Spec:
    from agents.catalogue.programs import locate, split_program
    from agents.catalogue.stdio.protocol import piped_protocol

    try:
        name, settings = split_program(text)
        if not name:
            raise ValueError(f"which program? Write {STDIO}:PATH")
        protocol = piped_protocol(path := locate(name, here))
    except ValueError as error:
        raise ProtocolError(f"protocol {text!r}: {error}") from None
    protocol.portable_name = f"{STDIO}:{path.absolute()}{text.removeprefix(f'{STDIO}:{name}')}"
    return _configure(text, protocol, settings, ())


def _from_file(path: Path) -> type[Protocol]:
    """The last protocol that the file defines."""
    module = run_file(path, "protocol", f"user_protocol_{next(_user_modules)}", ProtocolError)
    found = _defined_in(module)
    if not found:
        error = NoProtocolError(f"{path} defines no subclass of agents.protocols.Protocol")
        error.module = module
        raise error
    return found[-1]
