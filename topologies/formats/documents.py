"""JSON and YAML as lists and dictionaries, within the limits on size and nesting."""

from __future__ import annotations

import ast
import json
import re
import warnings
from collections.abc import Iterable
from typing import Any

from topologies.errors import TopologyError, check_items, check_nesting, shown
from topologies.formats.text import tidy

YAML_EXTENSIONS = (".yaml", ".yml")
MAX_LITERAL_LENGTH = 200_000  # Python's own parser needs far more memory than json's


def parse_json(text: str) -> object:
    """Also takes the lists, tuples and dictionaries that Python prints."""
    # Depth is counted first: json's own limit is the interpreter's stack.
    unquoted = re.sub(r'"[^"]*"', "", text.replace("\\\\", "").replace('\\"', ""))
    depth = 0
    for count, bracket in enumerate(re.finditer(r"[\[\]{}]", unquoted)):
        depth += 1 if bracket[0] in "[{" else -1
        check_nesting(depth)
        check_items(count)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if (literal := _python_literal(text)) is not None:
            return literal
        raise TopologyError(f"line {error.lineno}: bad JSON: {error.msg}") from None
    except TopologyError:
        raise
    except ValueError:
        raise TopologyError("bad JSON: a number has too many digits") from None


def _python_literal(text: str) -> object:
    def value(node: ast.expr | None) -> Any:
        if isinstance(node, ast.Dict):
            pairs = zip(node.keys, node.values, strict=True)
            return _without_repeats((str(value(key)), value(item)) for key, item in pairs)
        if isinstance(node, ast.List | ast.Tuple):
            return [value(item) for item in node.elts]
        if not isinstance(scalar := ast.literal_eval(node or ""), str | int | float | None):
            raise ValueError
        str(scalar)  # refuses a number that is too long to show
        return scalar

    if len(text) > MAX_LITERAL_LENGTH:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return value(ast.parse(text.strip(), mode="eval").body)
    except TopologyError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return None


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result and result[key] != value:
            raise TopologyError(f"bad JSON: an object has two values for {shown(key)}")
        result[key] = value
    return result


def is_yaml(text: str) -> bool:
    """Every line at the margin is a key or an item, and something is nested."""
    lines = [line[:500] for line in text[:65_536].split("\n")[:500] if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    margin = [line for line in lines if not line[0].isspace()]
    if not margin or not all(re.match(r"---|\.\.\.|[]}]|- |[^\s:][^:]*:(\s|$)", m) for m in margin):
        return False
    nested = r"\s+(- |[^:]+:(\s|$))|---|- |(nodes|links|edges|topology):\s*[\[{]"
    return any(re.match(nested, line) for line in lines)


def parse_yaml(text: str) -> object:
    """Every scalar but null stays text, so that routers may be called no, 010 or 1:2."""
    import yaml  # slow to import

    class Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            seen = set()
            for key, _ in node.value:
                if isinstance(key.value, str) and key.value != "<<":
                    if key.value in seen:
                        line = key.start_mark.line + 1
                        raise TopologyError(f"line {line}: {shown(key.value)} is given twice")
                    seen.add(key.value)
            return super().construct_mapping(node, deep)

    Loader.yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(("null", "merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    try:
        _check_expansion(yaml.parse(text, Loader))
        return yaml.load(text, Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        cause = "it is a template; give the rendered file" if "{{" in text else error.problem
        if re.search(r"^ *\t", text, re.MULTILINE) and "cannot start" in str(cause):
            cause = "it is indented with tabs; use spaces"
        raise TopologyError(f"{line}bad YAML: {shown(cause)[1:-1]}") from None
    except (yaml.YAMLError, UnicodeError):
        raise TopologyError("bad YAML: it holds a control character") from None


def _check_expansion(events: Iterable[Any]) -> None:
    """An alias counts as all that it stands for: a few lines can stand for billions of items."""
    import yaml

    anchors: dict[str, tuple[int, int]] = {}  # the items and the levels of each
    opened: list[tuple[str, int]] = []  # each open collection's anchor, and the items before it
    levels, items = [0], 0
    for event in events:
        line = event.start_mark.line + 1
        if getattr(event, "tag", None):
            raise TopologyError(f"line {line}: YAML tags such as {shown(event.tag)} are not read")
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor or "", items))
            levels.append(0)
            items += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchors[anchor] = items - before, levels.pop() + 1
            levels[-1] = max(levels[-1], anchors[anchor][1])
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor or ""] = size, _ = 1 + len(event.value) // 100, 0
            items += size
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor is None or event.anchor not in anchors:
                raise TopologyError(
                    f"line {line}: the alias {shown(event.anchor)} is undefined or holds itself"
                )
            size, depth = anchors[event.anchor]
            items, levels[-1] = items + size, max(levels[-1], depth)
        check_items(items)
        check_nesting(len(opened) + levels[-1])


def name_of(value: object) -> str:
    if isinstance(value, list):  # networkx writes a tuple as a list
        return tidy(tuple(value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if value is None or isinstance(value, dict | bool):
        raise TopologyError(f"{shown(json.dumps(value))} cannot name a router")
    return tidy(value)


def mapping(value: object, what: str) -> dict[str, Any]:
    """Nothing at all is an empty one."""
    if not isinstance(value, dict | None):
        raise TopologyError(f"{what} must be a dictionary, not {shown(value)}")
    return {str(key): item for key, item in (value or {}).items()}


def sequence(value: object, what: str) -> list[Any]:
    if not isinstance(value, list | None):
        raise TopologyError(f"{what} must be a list, not {shown(value)}")
    return value or []


def flattened(attributes: dict[str, Any]) -> dict[str, Any]:
    """{"ospf": {"cost": 5}} is {"ospf.cost": 5}."""
    flat = {}
    for key, value in attributes.items():
        if isinstance(value, dict) and value and key != "parallel":
            flat.update({f"{key}.{inner}": item for inner, item in flattened(value).items()})
        else:
            flat[str(key)] = value
    return flat
