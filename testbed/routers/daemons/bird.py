"""Runs BIRD, version 2 or later."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from testbed.routers.daemons.daemon import PREFIX, Daemon
from testbed.routers.daemons.instance import Instance, RefusalError
from testbed.routers.daemons.untimed import Configured

# An answer's lines start with a code, and the last has a space after it.
_LAST_LINE = re.compile(rb"^(\d{4}) .*\n\Z", re.M)
_FIRST_ERROR_CODE = 8000
_DISABLED = re.compile(r"^(?:\d+-| )(\S+) +\S+ +\S+ +down\b", re.M)
_TIME = re.compile(r"Last re(?:boot|configuration) on .*?(\d+):(\d+):([\d.]+)")
_DAY = 86400

# `export` makes a channel that announces all routes, and a LAN at the cost of the link into it.
_BEFORE_PROTOCOL = """\
{% set channel, lans = "ipv%d" % ip_version, interfaces | selectattr("lan") | list -%}
{% macro export(metric) -%}
{{ channel }} { export filter {
    {%- for lan in lans %}
        if source = RTS_DEVICE && net = {{ lan.prefix }} then {{ metric }} = {{ lan.cost }};
    {%- endfor %}
        accept;
    }; };
{%- endmacro -%}
log stderr all;
router id {{ router_id }};
protocol device { }
protocol direct testbed_own {
    {{ channel }};
    check link;
    interface "lo"{% for lan in lans if not finds_lans %}, "{{ lan.name }}"{% endfor %};
}
protocol static testbed_aggregates {
    {{ channel }};
    {% for prefix in aggregates %}route {{ prefix }} unreachable; {% endfor %}
}
protocol kernel {
    scan time 2;
    {{ channel }} { export filter {
        if source = RTS_DEVICE || proto = "testbed_aggregates" then reject;
    {%- if address %}
        if net = {{ prefixes[0] }} then reject;
        krt_prefsrc = {{ address }};
    {%- endif %}
        accept;
    }; };
}
"""


@dataclass(eq=False)
class Settings:
    """What birdc can change. BIRD works its times out anew for each answer, so they waver."""

    disabled: list[str]  # protocols
    configured_after: float  # seconds from its start to its last reading of a configuration
    speed: float = 1.0  # of its clock

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Settings)
            and self.disabled == other.disabled
            and abs(self.configured_after - other.configured_after) < 0.0015 * self.speed
        )


class Bird(Daemon):
    """The launcher of BIRD, which reads bird.conf."""

    needs = ("bird",)
    memory = 1_000_000
    taps_links = False
    commands = ("exec bird -f -d -c bird.conf -s socket {% if graceful %}-R{% endif %}",)
    tools: ClassVar = {"birdc": "birdc -s {{ folder }}/socket"}

    def reconfigure(self, router: Instance, before: Mapping[str, str]) -> None:
        if self.files_changed(router, before):
            tell(router, "configure")

    def settings_of(self, router: Instance) -> Settings:
        times = _TIME.findall(tell(router, "show status"))  # none, if the user's format has none
        seconds = [3600 * int(h) + 60 * int(m) + float(s) for h, m, s in times] or [0]
        disabled = _DISABLED.findall(tell(router, "show protocols"))
        return Settings(disabled, (seconds[-1] - seconds[0]) % _DAY, router.processes.clock.speed)


class BirdProtocol(Bird):
    """BIRD with one protocol in our own configuration, which `with_protocol` makes."""

    private = ()
    reports_costs = True

    def metrics_of(self, router: Instance) -> list[tuple[str, str]]:
        table = tell(router, "show route primary")
        return re.findall(rf"({PREFIX}) +unicast .*\(\d+/(\d+)\)", table)


class ConfiguredBird(Configured, Bird):
    """BIRD, with a configuration of your own."""

    files: ClassVar = {"bird.conf": ""}


def with_protocol(block: str, finds_lans: bool = False) -> dict[str, str]:
    """The files around a protocol's block. Unless it `finds_lans` itself, it is given their routes.
    A user's lines have a file of their own, so that errors name the right line."""
    text = f"{{% set finds_lans = {finds_lans} -%}}\n{_BEFORE_PROTOCOL}{block}"
    return {"extra.conf": "", "bird.conf": f'{text}include "extra.conf";\n'}


def tell(router: Instance, command: str) -> str:
    """Give BIRD a command, as birdc would, and return its answer."""
    answer = router.ask("socket", command.encode() + b"\n", _LAST_LINE.search)
    text = answer.decode(errors="replace")
    if int(_LAST_LINE.findall(answer)[0]) >= _FIRST_ERROR_CODE:
        raise router.failure(f"refuses {command!r}: {text.strip()}", RefusalError)
    return text


SOFTWARE = ConfiguredBird
