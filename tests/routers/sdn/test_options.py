import os
import sys

import networkx as nx
import pytest

from agents.catalogue import ProtocolError
from testbed.driver.scenario import Scenario
from testbed.emulation import machine
from testbed.model.errors import InputError
from testbed.model.settings import settings_from
from testbed.routers.sdn import Sdn, datapath
from testbed.runs.comparison import Comparison
from testbed.runs.software import deploy


def test_only_the_ordered_update_claims_to_be_loop_free():
    assert deploy("sdn", "a").claims(0).loop_free
    assert not deploy("sdn:order=naive", "a").claims(0).loop_free


@pytest.mark.parametrize("option", ["delay=-1", "delay=inf", "order=random", "datapath=dpdk"])
def test_bad_options(option):
    with pytest.raises(ProtocolError, match=f"{option.partition('=')[0]} must be"):
        deploy(f"sdn:{option}", "a")


def test_it_does_not_mix():
    with pytest.raises(InputError, match="cannot talk to each other"):
        deploy({"a": "sdn", "b": "mdva"}, "ab")


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("protocol", "settings", "complaint"),
    [
        ({"*": "sdn", "a": "sdn:order=naive"}, {}, "may differ in delay only"),
        ("sdn", {"processing_time": 0.1}, "use sdn:delay=MS"),
    ],
)
def test_refused_settings(protocol, settings, complaint):
    scenario = Scenario("x", print, nx.path_graph("ab"), [protocol], settings_from(settings))
    with pytest.raises(InputError, match=complaint):
        Comparison(scenario).run()


@pytest.mark.emulation
@pytest.mark.parametrize("name", ["switch", "r0-port0"])
def test_an_interface_name_that_the_switch_needs_is_refused(name):
    topology = nx.DiGraph([("a", "b", {"interface": name}), ("b", "a")])
    scenario = Scenario("x", print, topology, ["sdn"], settings_from({}))
    with pytest.raises(InputError, match=f"interface name '{name}' for the switch of router a"):
        Comparison(scenario).run()


def test_missing_open_vswitch_gives_the_command(monkeypatch):
    monkeypatch.setattr(machine, "find_program", lambda _: None)
    with pytest.raises(InputError, match=r"sudo scripts/setup all .* openvswitch-switch"):
        Sdn.require()


@pytest.mark.skipif(sys.platform != "linux", reason="netlink")
def test_asking_the_kernel():
    assert datapath.kernel_has("nlctrl")


def test_choosing_the_datapath(monkeypatch, tmp_path):
    monkeypatch.setattr(datapath, "TUN", os.devnull)
    monkeypatch.setattr(datapath, "kernel_has", lambda _: True)
    assert [datapath.uses_kernel(d) for d in ("auto", "kernel", "user")] == [True, True, False]
    monkeypatch.setattr(datapath, "kernel_has", lambda _: False)
    assert not datapath.uses_kernel("auto")
    with pytest.raises(InputError, match="no openvswitch module"):
        datapath.uses_kernel("kernel")
    monkeypatch.setattr(datapath, "TUN", tmp_path / "missing")
    with pytest.raises(InputError, match="needs to read and write"):
        datapath.uses_kernel("auto")
