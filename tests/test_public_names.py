"""What has been released stays importable, and docs/api.md lists it."""

import importlib
import re
from pathlib import Path

import pytest

import testbed
from agents import catalogue

CHECKOUT = Path(__file__).parent.parent
PUBLIC = {
    "testbed": "Daemon InputError Net Phase Result RunError bellman_ford_rounds check load_result "
    "run simulate solve_traffic __version__",
    "testbed.checker": "Bounds Failure Verdict check check_case",
    "agents.catalogue": "ProtocolError resolve",
    "agents.wire.dissector": "lua_dissector",
    "agents.protocols": "INFINITY UNIT Algebra Byte Claims Cost Entry Hop Link Paths Prefix "
    "Protocol Route Router TimerKey Weight check_algebra",
    "topologies": "TopologyError best_links catalogue layout link_value load",
}
SHIPPED = """
bf_d.NextHopBellmanFord bf_min.MinimumBellmanFord dbf.BellmanFord div.Div drip.Drip dual.Dual
edva.Edva lpa.Lpa mdva.Mdva mpda.Mpda nrvp.Nrvp pfa.Pfa rip.Rip rvp.Rvp topb.TopologyBroadcast
aodv.Aodv babel.Babel dsdv.Dsdv stp.SpanningTree ripng.Ripng
"""


@pytest.mark.parametrize("module", PUBLIC)
def test_each_name_can_be_imported_and_is_listed(module):
    page = (CHECKOUT / "docs/api.md").read_text()
    assert module in page
    for name in PUBLIC[module].split():
        assert getattr(importlib.import_module(module), name) is not None
        assert re.search(rf"[`.]{name}\b", page), name


def test_the_docs_import_only_public_names():
    known = {module: set(names.split()) for module, names in PUBLIC.items()}
    for page in [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]:
        statement = r"^from ((?:testbed|agents|topologies)[\w.]*) import (.+)$"
        for module, names in re.findall(statement, page.read_text(), re.M):
            if not module.startswith("agents.protocols."):
                assert set(names.split(", ")) <= known.get(module, set()), page.name


@pytest.mark.parametrize("place", SHIPPED.split())
def test_a_shipped_protocol_can_be_subclassed(place):
    module, _, name = place.partition(".")
    base = getattr(importlib.import_module(f"agents.protocols.{module}"), name)
    assert base is catalogue.resolve(module.replace("_", "-")).protocol
    assert f"`{place}`" in (CHECKOUT / "docs/api.md").read_text()
    mine, version = type("Mine", (base,), {}), 6 if module == "ripng" else 4
    with testbed.simulate("triangle", mine, probe_rate=0, ip_version=version) as net:
        assert net.phases[0].correct
