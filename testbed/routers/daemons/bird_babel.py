"""BIRD's Babel."""

import re

from agents.protocols.babel import UNREACHABLE
from testbed.routers.daemons.babel import Babel
from testbed.routers.daemons.bird import BirdProtocol, tell, with_protocol
from testbed.routers.daemons.daemon import same_links
from testbed.routers.daemons.instance import Instance

# With its old identity, a restarted router would be ignored for minutes.
_PROTOCOL = """\
protocol babel {
    {{ export("babel_metric") }}
    randomize router id;
{%- for interface in interfaces if interface.neighbours %}
    interface "{{ interface.name }}" {
        type wired;
        rxcost {{ interface.neighbours[0].reverse_cost }};
        hello interval {{ "%.0f" % (1000 * options.hello) }} ms;
        update interval {{ "%.0f" % (1000 * options.update_interval) }} ms;
    };
{%- endfor %}
}
"""


class BirdBabel(Babel, BirdProtocol):
    """BIRD's Babel, on wired links."""

    files = with_protocol(_PROTOCOL)

    def is_settled(self, router: Instance, with_costs: bool) -> bool:
        listed = re.findall(r"fe80:\S+ +(\S+) +(\d+)", tell(router, "show babel neighbors"))
        heard = ((name, cost) for name, cost in listed if int(cost) < UNREACHABLE)
        ports = (hop.port for hop in router.network.working_hops(router.number))
        return same_links(
            heard, ((p.name, router.network.links[p].cost) for p in ports), with_costs
        )

    @property
    def timers(self) -> dict[str, float]:
        pause = min(1, self.options.update_interval / 2)
        dead = 5.5 * self.options.hello  # five of the last sixteen hellos are overdue
        return {"message interval": pause, **super().timers, "dead interval": dead}


SOFTWARE = BirdBabel
