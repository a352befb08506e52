"""The end of a phase for a protocol that finds routes on demand.

Any packet asks for a route, the probes too. While they go on, an unreachable destination is
searched for again and again. So they stop early, and only the pairs that have ever asked and
now lack a path send again, as an application would.
"""

from testbed.backend.interface import Backend
from testbed.driver.rest import Waiting, until_links_settle, until_rest, wait_for_probes
from testbed.model.events import ProbeSent, Purpose

LONGEST_LAP = 1.0  # seconds for which the probes in turn go on
QUICK_ROUNDS = 10  # before the wait for rest, which searches in vain may prolong
ROUND = 0.02


def until_asked_routes(backend: Backend, timeout: float) -> Waiting[str | None]:
    """Return None at rest, else the reason why there is none."""
    deadline = backend.now() + timeout
    routers, rate = len(backend.network.names), backend.setup.settings.probe_rate
    yield from until_links_settle(backend, timeout)
    if rate:
        yield min(LONGEST_LAP, routers * routers / rate, timeout)
    backend.set_probing(False)
    for _ in range(QUICK_ROUNDS):
        if backend.now() < deadline and _ask_again(backend):
            yield ROUND + 2 * backend.network.slowest_hop
    unrest = yield from until_rest(backend, timeout, deadline)
    before = None
    while not unrest and before != (before := _last_change(backend)) and _ask_again(backend):
        wait_for_probes(backend)
        unrest = yield from until_rest(backend, timeout, deadline)
    return unrest


def _last_change(backend: Backend) -> float:
    with backend.measuring() as collector:
        return collector.last_route_change


def _ask_again(backend: Backend) -> bool:
    """Send a packet for each pair that lacks its route. Return whether there was one."""
    with backend.measuring() as collector:
        pairs = [(route.router, route.destination) for route in collector.wrong_routes()]
        numbered = zip(pairs, backend.trace_numbers, strict=False)
        now, purpose = backend.now(), Purpose.CONFIRMING
        backend.send_extra([ProbeSent(now, n, *pair, purpose=purpose) for pair, n in numbered])
    return bool(pairs)
