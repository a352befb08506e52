"""The six values of a link: their defaults, other names, units and ranges."""

import math
import re
from collections.abc import Mapping
from typing import Any

from topologies.errors import TopologyError, shown, suggestion

DEFAULTS: dict[str, float | None] = {
    "cost": 1.0,
    "delay": 0.0,
    "jitter": 0.0,
    "bandwidth": None,
    "loss": 0.0,
    "reorder": 0.0,
}
SYNONYMS = {"weight": "cost", "metric": "cost", "latency": "delay", "bw": "bandwidth"}
LINK_KEYS = (*DEFAULTS, *SYNONYMS, "length")

MAX_COST = 1e9
MAX_DELAY_MS = 3_600_000
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

_QUANTITY = re.compile(rf"({NUMBER}|[-+]?(?:inf(?:inity)?|nan))\s*([^\d\s.,]*)", re.IGNORECASE)
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "up", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "off", "down", "0", "0.0"), False),
}
_TIME_UNITS = {
    prefix + second: factor
    for prefix, factor in {"": 1e3, "m": 1, "u": 1e-3, "\u03bc": 1e-3, "n": 1e-6}.items()
    for second in ("s", "sec", "secs")
}
_RATE_UNITS = {
    prefix + bits: factor
    for prefix, factor in {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3, "t": 1e6}.items()
    for bits in ("", "bps", "b/s", "bit", "bit/s", "bits/s")
}
# For each value: the factor of each unit, and how to write the value.
_UNITS: dict[str, tuple[Mapping[str, float], str]] = {
    "cost": ({}, "a number such as 10 or 2.5"),
    "delay": (_TIME_UNITS, "milliseconds, or a time such as 10ms or 100us"),
    "jitter": (_TIME_UNITS, "milliseconds, or a time such as 10ms or 100us"),
    "bandwidth": (_RATE_UNITS, "Mbit/s, a rate in bits such as 1Gbps, or none"),
    "loss": ({"%": 0.01}, "a fraction such as 0.1, or 10%"),
    "reorder": ({"%": 0.01}, "a fraction such as 0.1, or 10%"),
}


def link_value(name: str, value: object) -> float | None:
    """Validate one value of a link and give it in the standard unit.

    Only a bandwidth can be None, which means unlimited; 0, infinity and "none" say the same.
    """
    if name not in DEFAULTS:
        raise TopologyError(f"a link has no {shown(name)}{suggestion(str(name), DEFAULTS)}")
    if name == "bandwidth" and _means_unlimited(value):
        return None
    number = _in_standard_unit(name, value)
    if name == "bandwidth" and number in (0, math.inf):
        return None
    if problem := _range_problem(name, number):
        raise TopologyError(f"{name} must be {problem}, not {shown(value)}")
    return round(number, 6) if name == "cost" else abs(number)  # abs: no minus zero


def link_values(attributes: Mapping[Any, Any]) -> dict[str, float | None]:
    """All six values of a link, from attributes in any letter case and under any known name."""
    given = {
        key.lower(): value
        for key, value in attributes.items()
        if isinstance(key, str) and value is not None and not (isinstance(value, str) and not value)
    }
    for synonym, name in SYNONYMS.items():
        # A loaded graph's bandwidth of None is a value, and outranks a leftover "bw".
        if synonym in given and not (name == "bandwidth" and name in attributes):
            given.setdefault(name, given[synonym])
    return {
        name: link_value(name, given[name]) if name in given else default
        for name, default in DEFAULTS.items()
    }


def finite_number(value: Any) -> float | None:
    """The value as a float, or None if it is not a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def is_blank(value: object) -> bool:
    """pandas leaves NaN in an empty cell."""
    return value is None or (isinstance(value, str | float) and str(value).strip() in ("", "nan"))


def as_list(value: object) -> list[Any]:
    """The items of a list, or a single value as the only item; without blanks."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if not is_blank(item)]


def truth(value: object) -> bool | None:
    """A yes or a no as files spell them, or None if the value is neither."""
    return _TRUTHS.get(str(value).strip().lower())


def _means_unlimited(value: object) -> bool:
    return value is None or (
        isinstance(value, str) and value.strip().lower() in ("none", "unlimited")
    )


def _in_standard_unit(name: str, value: Any) -> float:
    units, advice = _UNITS[name]
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.strip().replace("\u2212", "-"))
        # "MB/s" may mean bytes or be a careless "Mb/s".
        if match and not match[2].endswith(("B/s", "Bps")):
            factor = units.get(match[2].casefold()) if match[2] else 1
            number = _float_or_none(match[1])
            if factor and number is not None:
                # Fifteen digits undo the binary error of the product: 7% is 0.07.
                return number if factor == 1 else float(f"{number * factor:.15g}")
    elif not isinstance(value, bool | bytes) and (number := _float_or_none(value)) is not None:
        return number
    raise TopologyError(f"cannot read {name} {shown(value)}: give {advice}")


def _float_or_none(value: Any) -> float | None:
    try:
        return float(value)
    except OverflowError:
        raise TopologyError("a number is too large") from None
    except (TypeError, ValueError):
        return None


def _range_problem(name: str, number: float) -> str | None:
    if not math.isfinite(number):
        return "a finite number"
    if name in ("cost", "bandwidth") and number <= 0:
        return "positive"
    if name == "cost" and not 0 < round(number, 6) <= MAX_COST:
        return "between 0.000001 and 1e9"
    if name in ("delay", "jitter") and not 0 <= number <= MAX_DELAY_MS:
        return "between 0 ms and one hour"
    if name in ("loss", "reorder") and not 0 <= number <= 1:
        return "between 0 and 1 (or 0% and 100%)"
    return None
