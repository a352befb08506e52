"""BIRD's RIP."""

from typing import ClassVar

from testbed.routers.daemons.bird import BirdProtocol, with_protocol
from testbed.routers.daemons.daemon import MARGIN
from testbed.routers.daemons.options import RipOptions
from testbed.routers.daemons.rip import Rip

_PROTOCOL = """\
{% set auth = options.auth | default("none") -%}
protocol {{ "rip" if ip_version == 4 else "rip ng" }} {
    {{ export("rip_metric") }}
    ecmp no;
{%- for interface in interfaces if interface.neighbours %}
    interface "{{ interface.name }}" {
        metric {{ interface.cost }};
        update time {{ options.timers.update }};
        timeout time {{ options.timers.timeout }};
        garbage time {{ options.timers.garbage }};
    {%- if auth == "plain" %}
        authentication plaintext;
        password "{{ options.secret }}";
    {%- elif auth != "none" %}
        authentication cryptographic;
        password "{{ options.secret }}" {
            id 1;
            algorithm {{ "keyed" if auth == "md5" else "hmac" }} {{ auth }};
        };
    {%- endif %}
    };
{%- endfor %}
}
"""


class BirdRip(Rip, BirdProtocol):
    """BIRD's RIPv2."""

    Options: ClassVar[type] = RipOptions
    counterpart = "bird-ripng"
    files = with_protocol(_PROTOCOL)

    @property
    def quiet_time(self) -> float:
        return float(min(5, self.options.timers.update) + MARGIN)

    @property
    def timers(self) -> dict[str, float]:
        return super().timers | {"message interval": min(5, self.options.timers.update / 2)}


SOFTWARE = BirdRip
