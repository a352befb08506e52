"""One graph of section IV of the DIV paper: its costs, changes and processing times."""

import random
from collections import defaultdict
from functools import partial

import topologies
from agents.protocols import Cost, Route, Router
from agents.protocols.div_rules import Ack
from agents.protocols.values import to_cost
from testbed.experiments.papers.div_watchers import Watched, WatchedDiv, WatchedDual
from testbed.experiments.trials import Outcome, Trial
from testbed.model.network import NetworkState
from testbed.runs.software import deploy
from testbed.simulation.bare import BareSimulator

DIV, DUAL, DBF = "div:reliable=true", "dual", "dbf:pacing=0,infinity=10000"
WATCHERS: dict[str, type[Watched]] = {DIV: WatchedDiv, DUAL: WatchedDual}

TIMEOUT = 300  # simulated seconds for one change
COUNTING_LIMIT = 10  # over a link of cost 0.001, DBF would count for many minutes


def bimodal_cost(rng: random.Random) -> Cost:
    return max(1, to_cost(round(rng.uniform(0, rng.choice((1, 100))), 6)))


def processing_time(rng: random.Random) -> float:
    draw = rng.random()
    return 2.0 if draw < 0.0001 else 0.2 if draw < 0.0501 else 0.01


def change(sim: BareSimulator, a: Router, b: Router, cost: Cost, limit: float) -> dict[str, float]:
    sim.set_cost(a, b, cost, limit)
    times: dict[type, float] = {object: limit} if sim.agenda else sim.last_at
    return {
        "convergence_s": max(times.values(), default=0),
        "last_update_s": max([times[kind] for kind in times.keys() - {Ack, Route}], default=0),
        "risen_distances": sum(sim.routes[to][r].cost > old for (r, to), old in sim.before.items()),
        **sim.counts,
    }


def perform(trial: Trial) -> Outcome:
    """The outcome has one phase: the means over the graph's changes."""
    state = NetworkState(topologies.load(trial.topology, seed=trial.seed))
    rng = random.Random(f"costs {trial.topology} {trial.seed}")
    links = [(port.node, port.far.node) for port in state.ends_of_links]
    for port in state.ends_of_links:
        link = state.links[port]._replace(cost=bimodal_cost(rng))
        state.links[port] = state.links[port.far] = link
    spec = deploy(WATCHERS.get(trial.protocol, trial.protocol), state.names).specs[0]
    destinations = range(1 if trial.parameters["destinations"] == "one" else len(state.names))
    start = partial(BareSimulator, state, spec, destinations, processing_time)
    sim = start(f"{trial.seed} 0")
    totals: defaultdict[str, float] = defaultdict(float, cut_off=0)
    limit, changes = TIMEOUT if spec.claims.no_counting else COUNTING_LIMIT, 0
    while changes < trial.parameters["changes"] and sim.converged and sim.correct:
        changes += 1
        for name, value in change(sim, *rng.choice(links), bimodal_cost(rng), limit).items():
            totals[name] += value
        if not (sim.converged or spec.claims.no_counting):
            # Leaving it out would flatter DBF most. So it counts as far as it got, which makes
            # the means lower bounds, and the next change meets a network started afresh.
            totals["cut_off"] += 1
            sim = start(f"{trial.seed} {changes}")
    for router in (runner.protocol for runner in sim.runners):
        for name, count in router.tally.items() if isinstance(router, Watched) else ():
            totals[name] += count
    verdict = {"converged": sim.converged, "correct": sim.correct, "changes": changes}
    means = {name: round(total / max(changes, 1), 9) for name, total in totals.items()}
    return Outcome([{"phase": "change", **verdict, **means}])
