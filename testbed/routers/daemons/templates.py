"""The Jinja templates of daemons' files and commands."""

import functools
import shlex
import traceback
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from agents.catalogue import nearest
from testbed.model.errors import InputError


class Template:
    """A template whose errors name its line. In a line for the shell, each value is quoted."""

    def __init__(self, title: str, text: str, *, shell: bool = False) -> None:
        import jinja2  # a run of our own protocols starts sooner without it

        self.title, self.text = title, text
        environment = jinja2.Environment(
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            comment_start_string="{##",  # BIRD's own comments may follow a brace
            finalize=(lambda value: shlex.quote(str(value))) if shell else None,
        )
        try:
            self.compiled = environment.from_string(text)
        except jinja2.TemplateSyntaxError as error:
            raise InputError(f"{title}, line {error.lineno}: {error.message}") from None

    def fill(self, values: Mapping[str, Any]) -> str:
        try:
            return self.compiled.render(values)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == "<template>"]
            place = f"{self.title}{''.join(lines[-1:])}, on router {values['name']}"
            raise InputError(f"{place}: {error}") from None


@functools.cache
def shell_template(title: str, line: str) -> Template:
    """A line for the shell, compiled once for all routers."""
    return Template(title, line, shell=True)


def missing(reason: str) -> object:
    """A value that is false in a condition, and an error with this reason if it is used."""
    import jinja2

    methods = {"__bool__": lambda _: False}
    return type("Missing", (jinja2.StrictUndefined,), methods)(reason)


class Configuration:
    """A user's file for all routers, or a folder with a file ROUTER.conf for each."""

    def __init__(self, path: Path) -> None:
        self.path, self.by_router = path, path.is_dir()
        paths = sorted(path.glob("*.conf")) if self.by_router else [path]
        if not paths:
            raise InputError(f"{path} holds no file ROUTER.conf")
        self.templates = {its.stem: Template(str(its), _read(its)) for its in paths}

    def check(self, names: Collection[str], needed: Collection[str] = ()) -> None:
        for stem in sorted(self.templates.keys() - set(names)) if self.by_router else ():
            raise InputError(f"{self.path / stem}.conf is for no router; {nearest(stem, names)}")
        for name in sorted(set(needed) - self.templates.keys()) if self.by_router else ():
            raise InputError(f"{self.path} has no file {name}.conf")

    def fill(self, values: Mapping[str, Any]) -> str:
        template = self.templates.get(values["name"] if self.by_router else self.path.stem)
        return template.fill(values) + "\n" if template else ""


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        return data.decode("latin-1")  # only comments and descriptions go beyond ASCII
