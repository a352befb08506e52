"""What an agent makes of the kernel's refusals."""

import errno
from unittest import mock

import pytest

from agents.linux import netlink
from agents.linux.kernel import KernelRoutes
from tests.helpers import network_of


@pytest.mark.parametrize("error", [errno.ESRCH, errno.ENOENT])
def test_a_route_that_went_with_its_link_needs_no_deleting(monkeypatch, error):
    kernel = mock.Mock(**{"attempt.return_value": {0: error}})
    monkeypatch.setattr(netlink, "Netlink", lambda: kernel)
    network = network_of("ring/3", ip_version=6)
    routes = KernelRoutes(0, network.plan)
    routes.install([(1, ())])
    assert [request[0] for request in kernel.attempt.call_args.args[0]] == [netlink.DELETE_ROUTE]
    with pytest.raises(OSError, match="cannot install a route"):
        routes.install([(1, (network.next_hops[0][1],))])
