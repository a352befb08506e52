"""The one stream that both backends feed to the collector. Times are seconds into the run."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from agents.addressing.ports import NextHops, Node, Port, Way
from agents.protocols import Cost, Link, Prefix, Router, Weight
from agents.router.labels import UNLABELLED, Label, Swap
from agents.router.remarks import Remark
from agents.wire.interface import Summary


class Condition(Enum):
    """Of one direction of a link."""

    UP = "up"
    DOWN = "down"  # no carrier
    SILENT = "silent"  # carrier, but nothing arrives
    MUTED = "muted"  # data arrives, but routing frames vanish
    HELD = "held"  # data arrives, and routing frames wait


MUTES = (Condition.MUTED, Condition.HELD)
CARRYING = (Condition.UP, *MUTES)  # data


class Life(Enum):
    """Of a router; a host or a LAN is up or down."""

    UP = "up"
    DOWN = "down"
    FROZEN = "frozen"  # the kernel forwards, but the agent stands still


class Origin(Enum):
    """Why a router announces a prefix, other than a LAN's."""

    STUB = "stub"  # all its addresses answer there
    AGGREGATE = "aggregate"  # packets that no longer prefix takes are discarded there
    OPEN_AGGREGATE = "open aggregate"  # they go on, by a shorter prefix


class Purpose(Enum):
    """Of a probe. Only those in turn count towards a phase's own figures."""

    TURN = "turn"
    AIMED = "aimed"  # at a table loop
    CONFIRMING = "confirming"  # that the tables are right, at rest


class Fault(NamedTuple):
    time: float
    verb: str
    text: str


class LinkChange(NamedTuple):
    time: float
    port: Port
    condition: Condition
    link: Link


class LifeChange(NamedTuple):
    time: float
    router: Node
    life: Life


class OriginChange(NamedTuple):
    time: float
    router: Router
    prefix: Prefix
    origin: Origin | None  # None withdraws it


Change = LinkChange | LifeChange | OriginChange


class RouteChange(NamedTuple):
    time: float
    router: Router
    destination: Router
    next_hops: NextHops  # none: the route is gone, unless it `refuses`
    refuses: bool = False  # without next hops, it drops what a shorter prefix would forward


class TransitChange(NamedTuple):
    """A router closes a port, and forwards nothing that arrives there; or it opens it again."""

    time: float
    port: Port
    closed: bool


class DistanceChange(NamedTuple):
    time: float
    router: Router
    destination: Router
    cost: Cost


class RouteChanges(NamedTuple):
    """Many of one router's at once, which is faster. None refuses."""

    time: float
    router: Router
    routes: Sequence[tuple[Router, NextHops]]


class DistanceChanges(NamedTuple):
    time: float
    router: Router
    costs: Sequence[tuple[Router, Cost]]


class CostChange(NamedTuple):
    """A router has priced one of its links by what it measured."""

    time: float
    port: Port
    cost: Cost | None  # None is the configured cost again


class LabelChange(NamedTuple):
    time: float
    router: Router
    destination: Router
    label: Label
    swap: Swap | None


class LabelTable(NamedTuple):
    """All that a router has, by destination and label, to check the changes against."""

    time: float
    router: Router
    swaps: dict[tuple[Router, Label], Swap]


class VectorChange(NamedTuple):
    time: float
    router: Router
    destination: Router
    weights: tuple[Weight, ...]


class Computation(NamedTuple):
    time: float
    router: Router
    destination: Router
    begins: bool


class Remarked(NamedTuple):
    time: float
    router: Router
    remark: Remark


class FrameSent(NamedTuple):
    time: float
    source: Node | None  # None is a controller; a multicast's target is its LAN
    target: Node | None
    summary: Summary
    link: int | None = None  # which of their parallel links


class ProbeSent(NamedTuple):
    time: float
    number: int
    source: Node
    destination: Router
    label: Label = UNLABELLED  # that of its flow
    purpose: Purpose = Purpose.TURN
    variant: int = 0  # probes that differ in it may take different branches of a multipath route
    ttl: int = 0  # 0 is that of the probes in turn
    weight: int = 1  # how many it stands for, where the probes are thinned


class ProbeHop(NamedTuple):
    """A probe was put on a link. It may never reach its target."""

    time: float
    number: int
    target: Node
    ttl: int
    label: Label = UNLABELLED
    way: Way = ()

    @property
    def link(self) -> int | None:
        """Which of several parallel links it took."""
        return self.way[0].link if self.way else None


class ProbeArrived(NamedTuple):
    time: float
    number: int
    receiver: Node | None = None  # None is the right one


class Letter:
    """A probe's fate in a run."""

    DELIVERED, LOST, NO_PATH, UNSENT = "d", "l", "n", "-"  # unsent: the source was down


class ProbeRun(NamedTuple):
    """Successive probes in turn, none of which met a router twice or a change on its way."""

    time: float  # of the first
    interval: float
    number: int  # of the first
    fates: str  # a `Letter` for each
    weight: int = 1  # of each


class ProcessRestart(NamedTuple):
    """A router's routing process starts anew, while its links stay up."""

    time: float
    router: Router


class ConfiguredByHand(NamedTuple):
    """Somebody has changed a daemon's settings, so the topology no longer tells its costs."""

    time: float
    router: Router


Event = (
    Fault
    | LinkChange
    | LifeChange
    | OriginChange
    | RouteChange
    | TransitChange
    | DistanceChange
    | RouteChanges
    | DistanceChanges
    | CostChange
    | LabelChange
    | LabelTable
    | VectorChange
    | Computation
    | Remarked
    | ProcessRestart
    | ConfiguredByHand
    | FrameSent
    | ProbeSent
    | ProbeHop
    | ProbeArrived
    | ProbeRun
)
