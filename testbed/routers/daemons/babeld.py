"""babeld, the reference implementation of Babel."""

import re
from collections.abc import Mapping
from typing import ClassVar

from testbed.emulation.machine import require_program
from testbed.model.deployment import Attachment
from testbed.routers.daemons.babel import Babel
from testbed.routers.daemons.instance import Instance

# With its old identity, a restarted router would be ignored for minutes. Smoothing would keep a
# dearer route for some seconds.
CONFIGURATION = """\
random-id true
link-detect true
skip-kernel-setup true
smoothing-half-life 0
local-path-readwrite {{ folder }}/socket
{% for interface in interfaces if interface.neighbours -%}
interface {{ interface.name }} type wired rxcost {{ interface.neighbours[0].reverse_cost }} \
hello-interval {{ options.hello }} update-interval {{ options.update_interval }}
{% endfor -%}
import-table 254
import-table 200
{% if address -%}
install pref-src {{ address }}
redistribute local ip {{ prefixes[0] }}
{% endif -%}
redistribute local deny
{% for interface in interfaces if interface.lan -%}
redistribute ip {{ interface.prefix }} proto 2 if {{ interface.name }} metric {{ interface.cost }}
{% endfor -%}
redistribute if lo proto 4
"""
# It announces a whole network only if the kernel has a route to it. No packet consults table 200.
# Protocol 4 is "static", and 2 is the kernel's own. A babeld that was killed leaves two files,
# with which the next will not start, and routes that it would never remove.
_ANNOUNCED = "dev lo proto 4 table 200"
COMMAND = f"""\
ip -{{{{ ip_version }}}} route flush table 200 2>/dev/null
for prefix in $(cat prefixes); do ip route replace "$prefix" {_ANNOUNCED}; done
rm -f pid socket
ip -{{{{ ip_version }}}} route flush proto babel
exec {{{{ program }}}} -c babeld.conf -S state -I pid
"""
_ANSWERED = re.compile(rb"^(ok|no|bad)\b.*\n", re.M)


class Babeld(Babel):
    """babeld: Babel, on wired links."""

    needs = ("babeld",)
    taps_links = False
    files: ClassVar = {
        "babeld.conf": CONFIGURATION,
        "prefixes": "{{ (stubs + aggregates) | join(' ') }}",
    }
    commands = (COMMAND,)
    private = ()

    def check_lan(self, attachment: Attachment) -> None:
        if attachment.changed:
            raise ValueError("it reads the metric of a connected prefix only as it starts")
        super().check_lan(attachment)

    def start_router(self, router: Instance) -> None:
        router.values["program"] = require_program("babeld")  # the shell might find FRR's
        super().start_router(router)

    def reconfigure(self, router: Instance, before: Mapping[str, str]) -> None:
        """babeld never reads its file again, and reads a cost only as it takes up an interface."""
        if before["prefixes"] != router.files["prefixes"]:
            was, now = (set(files["prefixes"].split()) for files in (before, router.files))
            changes = [("del", p) for p in was - now] + [("replace", p) for p in now - was]
            for verb, prefix in changes:
                router.run(f"ip route {verb} {prefix} {_ANNOUNCED}", ends=True)
        old = before["babeld.conf"].splitlines()
        for line in router.files["babeld.conf"].splitlines():
            if line not in old and line.startswith("interface "):
                for request in (f"flush interface {line.split()[1]}\n", f"{line}\n"):
                    if router.ask("socket", request.encode(), _ANSWERED.search) != b"ok\n":
                        raise router.failure(f"refuses {request.strip()!r}")

    @property
    def timers(self) -> dict[str, float]:
        # Two hellos are missed, and one counts as that after 0.7 of an interval.
        return super().timers | {"dead interval": 2.7 * self.options.hello}


SOFTWARE = Babeld
