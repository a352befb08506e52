import networkx as nx

from testbed.routers.sdn.layout import ManagementAddresses
from tests.helpers import network_of


def test_the_management_addresses_of_a_default_network():
    management = ManagementAddresses(network_of(nx.path_graph("ab")))
    assert management.controller == "172.16.0.1"
    assert management.switches == {0: "172.17.0.1", 1: "172.17.0.2"}


def test_the_management_addresses_avoid_ports_and_a_plan_that_has_moved():
    graph = nx.DiGraph(nx.path_graph("abc"))
    graph.edges["a", "b"]["ip"] = "10.0.0.1/24"
    graph.edges["b", "c"]["ip"] = "172.17.0.2/30"
    network = network_of(graph)
    management = ManagementAddresses(network)
    assert [network.address(router) for router in range(3)] == [f"172.16.0.{n}" for n in (1, 2, 3)]
    assert management.controller == "172.16.0.4"
    assert management.switches == {0: "172.17.0.3", 1: "172.17.0.4", 2: "172.17.0.5"}
