"""All that the page can ask for. No order carries a command, a file's name or code."""

from typing import Any

from testbed.model.errors import InputError

Order = dict[str, Any]

_NUMBER = (int, float)
_LINK: dict[str, Any] = {"a": str, "b": str, "link": (int, type(None))}
OPTIONS = ("link", "silent", "aggregate")
# Each is the net's verb of that name, with its options, and its other arguments in order.
FAULTS: dict[str, dict[str, Any]] = {
    "fail_link": _LINK | {"silent": bool},
    "restore_link": _LINK,
    "set_cost": _LINK | {"cost": _NUMBER},
    "fail_node": {"router": str},
    "restore_node": {"router": str},
    "announce": {"router": str, "prefix": str, "aggregate": bool},
    "withdraw": {"router": str, "prefix": str},
}
_ORDERS: dict[str, dict[str, Any]] = FAULTS | {
    "pace": {"pace": str, "gap": _NUMBER},
    "step": {},
    "deliver": {"network": int, "ticket": int},
    "send": {"source": str, "destination": str},
    "look": {"destination": (str, type(None)), "router": (str, type(None))},
}


def checked(order: Any) -> Order:
    verb = order.get("do") if isinstance(order, dict) else None
    if not isinstance(verb, str) or verb not in _ORDERS:
        raise InputError(f'"do" must be one of {", ".join(_ORDERS)}')
    fields = _ORDERS[verb]
    if "link" in fields:  # without one, the order is for all links of the two nodes
        order = {"link": None} | order
    if order.keys() != {"do", *fields}:
        raise InputError(f"{verb} takes {', '.join(fields) or 'nothing'}")
    for name, kind in fields.items():
        if not isinstance(order[name], kind):
            raise InputError(f"{verb}: {name} is of the wrong type")
    if verb == "pace" and order["pace"] not in ("run", "slow", "hold"):
        raise InputError("the pace is run, slow or hold")
    return dict(order)
