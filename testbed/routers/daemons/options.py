"""The options that several daemons share. Times are in seconds."""

import re
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from agents.protocols.rip import GARBAGE, SECRET_SIZES, TIMEOUT

UPDATE = 30  # RIP's interval, before jitter
# Neither daemon's configuration language has escapes, so anything else is refused.
_SAFE_SECRET = re.compile(r"[!#-\[\]-~]+")


def check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value:g}")


@dataclass(frozen=True)
class OspfOptions:
    hello: int = 1
    dead: int = 0  # 0 is four hellos
    retransmit: int = 5
    extra: str = ""

    def __post_init__(self) -> None:
        check_range("hello", self.hello, 1, 3600)
        check_range("dead", self.dead_interval, self.hello + 1, 65535)
        check_range("retransmit", self.retransmit, 2, 3600)

    @property
    def dead_interval(self) -> int:
        return self.dead or 4 * self.hello


@dataclass(frozen=True)
class BabelOptions:
    hello: float = 1.0
    update: float = 0.0  # 0 is four hellos
    extra: str = ""

    def __post_init__(self) -> None:
        check_range("hello", self.hello, 0.05, 160)
        check_range("update", self.update_interval, 0.05, 655)

    @property
    def update_interval(self) -> float:
        return self.update or 4 * self.hello


class RipTimers(NamedTuple):
    update: int
    timeout: int
    garbage: int


@dataclass(frozen=True)
class RipngOptions:
    """As BIRD takes them."""

    timescale: float = 1.0
    extra: str = ""

    shortest_update: ClassVar[int] = 1

    def __post_init__(self) -> None:
        check_range("timescale", self.timescale, 0.001, 100)
        if round(UPDATE * self.timescale, 1) < self.shortest_update:
            least = self.shortest_update / UPDATE + 0.0005  # rounded up
            raise ValueError(
                f"timescale must be at least {least:.3f}, "
                f"since this daemon's shortest update interval is {self.shortest_update} s"
            )

    @property
    def timers(self) -> RipTimers:
        return RipTimers(
            *(round(seconds * self.timescale) for seconds in (UPDATE, TIMEOUT, GARBAGE))
        )


@dataclass(frozen=True)
class RipOptions(RipngOptions):
    auth: Literal["none", "plain", "md5", "sha1", "sha256", "sha384", "sha512"] = "none"
    secret: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.auth == "none") != (not self.secret):
            raise ValueError("auth and secret go together; give both or neither")
        if self.secret and not _SAFE_SECRET.fullmatch(self.secret):
            raise ValueError('a secret is printable ASCII without spaces, " or \\')
        longest = SECRET_SIZES.get(self.auth, 0)
        if len(self.secret) > longest:
            raise ValueError(f"with auth={self.auth}, a secret has at most {longest} characters")
