"""Seeded faults of every kind, overlapping, on lossy links; then all is mended."""

from collections.abc import Callable
from functools import partial

from testbed import Net

topology = "sndlib/abilene:loss=0.1"
protocols = ["mdva", "dual", "div"]
hello_interval = 0.25
probe_rate = 200
parameters = {"faults": 50}

FAULTS_A_PHASE = 100
MEAN_GAP = 0.1  # seconds between two faults


def run(net: Net) -> None:
    assert net.links, "the topology has no link"
    faults = net.parameters["faults"]
    repairs: dict[object, Callable[[], None]] = {}  # by the link or router that is broken
    most_at_once = max(6, len(net.links) // 4)  # many faults last long enough to be noticed

    for number in range(1, faults + 1):
        if len(repairs) >= most_at_once:
            repairs.pop(net.random.choice(list(repairs)))()
        strike(net, repairs)
        net.wait(net.random.expovariate(1 / MEAN_GAP))
        if number % FAULTS_A_PHASE == 0 or number == faults:
            while repairs:
                repairs.popitem()[1]()
            net.converge(f"after {number} faults")


def strike(net: Net, repairs: dict[object, Callable[[], None]]) -> None:
    linked = [router for router in net.routers if net.graph[router]]
    pair, router = net.random.choice(net.links), net.random.choice(linked)
    a, b = net.random.sample(pair, 2)
    parallel = len(net.graph[a][b].get("parallel", []))
    link = net.random.randint(1, 1 + parallel) if parallel else 1
    kind = net.random.choice(["cost", "cost", "cut", "cut", "silent", "one way", "crash", "freeze"])
    target = router if kind in ("crash", "freeze") else (pair, link)
    if target in repairs:
        repairs.pop(target)()

    if kind == "cost":
        cost, both = net.random.randint(1, 10), net.random.random() < 0.5
        # Only a router's end has a cost.
        net.set_cost(a, b, cost, both=both or a not in linked, link=link)
    elif kind == "crash":
        net.fail_node(router)
        repairs[router] = partial(net.restore_node, router)
    elif kind == "freeze":
        net.freeze_node(router)
        repairs[router] = partial(net.resume_node, router)
    else:
        net.fail_link(a, b, silent=kind == "silent", both=kind != "one way", link=link)
        repairs[target] = partial(net.restore_link, a, b, link=link)
