"""How a daemon is started on a router, told of changes, and asked what it knows."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from testbed.routers.daemons.description import ROUTER_JSON, describe, template_values
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.templates import Configuration, Template
from testbed.routers.external import External


class Launcher(External):
    """The part of `Daemon` that the control plane uses. One object serves all its routers."""

    commands: ClassVar[Sequence[str]] = ()  # lines for the shell, which run side by side
    files: ClassVar[Mapping[str, str]] = {}  # templates, by their paths in the router's folder
    configure: ClassVar[str] = ""  # a line that runs once, beside the commands, and ends
    reload: ClassVar[str] = ""  # a line that runs when new costs or prefixes have changed the files
    tools: ClassVar[Mapping[str, str]] = {}  # commands for the router's shell
    private: ClassVar[Sequence[str]] = ("/run", "/var/lib", "/var/log", "/var/tmp")
    link_local: ClassVar[bool] = False  # it speaks over IPv6's link-local addresses

    # What shipped daemons also set
    default_environment: ClassVar[Mapping[str, str]] = {}
    may_end: ClassVar[bool] = False  # with status 0, and the run goes on
    first_metric: ClassVar[int] = 0  # of an address or a stub, at its own router

    templates: Mapping[str, Template]  # of the files
    configuration: Configuration | None = None  # the user's own
    here = Path()  # the scenario's folder

    def write_files(self, router: Instance) -> None:
        """Fill the templates with the network's state. A user's own lines end the first file."""
        more: dict[str, object] = {"folder": str(router.folder), "here": str(self.here)}
        more |= {"options": self.options, "graceful": router.graceful}
        description = self.describe_router(router)
        values = router.values = template_values(description) | more
        texts = {name: template.fill(values) for name, template in self.templates.items()}
        if self.configuration:
            texts[next(iter(texts))] += self.configuration.fill(values)
        router.write(texts | {ROUTER_JSON: json.dumps(description, indent=1) + "\n"})

    def describe_router(self, router: Instance) -> dict[str, Any]:
        """The contents of router.json."""
        return describe(router.network, router.number)

    def prepare_router(self, router: Instance) -> Iterator[None]:
        """Do what can be done before time is measured, and yield before each wait."""
        router.set_up_kernel(self.link_local)
        self.write_files(router)
        router.processes.keep_private(self.private)
        for name, line in self.tools.items():
            router.offer_tool(name, line)
        yield

    def start_router(self, router: Instance) -> None:
        """Begin to route."""
        for line in self.commands:
            router.run(line)
        router.run(self.configure, ends=True)

    def reconfigure(self, router: Instance, before: Mapping[str, str]) -> None:
        """Act on new costs or prefixes. `before` has the files as they were."""
        if not self.reload:
            router.warn(
                f"{self.text} has no `reload` command, so it is not told of new costs or prefixes"
            )
        elif not self.files or self.files_changed(router, before):
            router.run(self.reload, ends=True)

    def files_changed(self, router: Instance, before: Mapping[str, str]) -> bool:
        """True if one of its own `files` differs, and not only router.json."""
        return any(router.files[name] != before[name] for name in self.files)

    def metrics_of(self, router: Instance) -> Iterable[tuple[str, str]]:
        """The prefix and the metric of each of the router's routes, as the daemon prints them."""
        return ()

    def is_settled(self, router: Instance, with_costs: bool) -> bool:
        """True if the router has learnt which links work, and if asked for, what they cost."""
        return True

    def settings_of(self, router: Instance) -> object:
        """A value that differs once somebody has changed the running daemon's configuration."""
        return None
