"""The server and the networks behind it, without a browser."""

import json
import signal
import sys
import time
from pathlib import Path

import networkx as nx

import testbed
from testbed.live import script
from testbed.live.script import Line


def descendants(pid):
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        if fields := stat(path.parent.name):
            parents.setdefault(int(fields[1]), []).append(int(path.parent.name))
    found = [pid]
    for each in found:
        found += parents.get(each, [])
    return found[1:]


def stat(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None


def survivors(pids):
    deadline = time.monotonic() + 30
    while (left := [p for p in pids if (stat(p) or "Z")[0] != "Z"]) and time.monotonic() < deadline:
        time.sleep(0.05)
    return left


def test_bellman_ford_is_stepped_into_a_loop_and_the_saved_scenario_repeats_it(
    live, backend, tmp_path
):
    server = live("--backend", backend)
    server.order("pace", pace="hold", gap=1)
    dbf, mdva = server.order("fail_link", a="a", b="b", silent=False)
    assert not dbf["loops"] and [item["notice"] for item in dbf["waiting"]] == ["down", "down"]
    for _ in range(4):
        dbf, mdva = server.order("step")
    assert [(to, sorted(loop)) for to, loop in dbf["loops"]] == [("a", [2, 3])]
    assert not mdva["loops"] and [r["active"] for r in mdva["routes"]] == [False, True, True, True]
    dbf, mdva = server.order("send", source="b", destination="a")
    assert dbf["packet"]["path"][:4] == ["b", "c", "d", "c"]
    assert (dbf["packet"]["end"], mdva["packet"]["end"]) == ("ttl expired", "no route")
    server.order("deliver", network=1, ticket=mdva["waiting"][-1]["ticket"])
    server.order("pace", pace="run", gap=1)
    assert all(state["correct"] for state in server.at_rest())

    (tmp_path / "saved.py").write_text(server.request("scenario.py")[1])
    dbf, mdva = (run.phases[1] for run in testbed.run(tmp_path / "saved.py", backend="sim").runs)
    assert {"c", "d"} in [set(loop["routers"]) for loop in dbf.loops] and not mdva.loops
    (tmp_path / "saved.py").unlink()

    processes = descendants(server.process.pid)
    server.process.send_signal(signal.SIGINT)
    assert server.process.wait(60) == 0
    assert len(processes) >= 2 and not survivors(processes) and not list(tmp_path.iterdir())


def test_nothing_outlives_a_server_that_is_killed(live, backend):
    server = live("line/2", "--protocol", "mdva", "--backend", backend)
    processes = descendants(server.process.pid)
    server.process.kill()
    assert processes and not survivors(processes)


def test_slow_motion_reaches_rest_also_under_a_periodic_protocol(live):
    server = live("ring/4", "--protocol", "rip", "--protocol", "mdva")
    server.order("look", destination="r1", router="r3")
    server.order("pace", pace="slow", gap=0.01)
    server.order("set_cost", a="r2", b="r3", cost=4)
    server.order("fail_node", router="r4")
    for state in server.at_rest():
        assert state["correct"] and state["counters"]["steps"] and state["pace"] == "slow"
        assert dict(state["table"])["r1"]["cost"] == 5 and state["lives"][3] == "down"


def test_only_its_own_page_is_served_and_obeyed(live, tmp_path):
    (tmp_path / "browser").write_text(f"#!{sys.executable}\nimport sys; print('At', sys.argv[1])")
    (tmp_path / "browser").chmod(0o755)
    server = live("line/2", "--protocol", "dbf", BROWSER=str(tmp_path / "browser"))
    cut = json.dumps({"do": "fail_link", "a": "r1", "b": "r2", "silent": False})
    port = server.url.port
    assert server.url.hostname == "127.0.0.1" and server.request("")[0] == 200
    for name, body in (("", None), ("state", None), ("scenario.py", None), ("order", cut)):
        for wrong in (
            {"root": "/"},
            {"root": server.url.path[:-2] + "/"},
            {"Host": f"example.org:{port}"},
            {"Origin": "http://example.org"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Origin": "null"},
        ):
            status, text = server.request(name, body, **wrong)
            assert status == 403 and server.url.path[1:-1] not in text
    assert server.request("order", cut, **{"Content-Type": "text/plain"})[0] == 415
    assert server.request("../pyproject.toml")[0] == 404
    for bad in ("[", "[]", '{"do": "cmd"}', '{"do": "fail_node", "router": 1}', '{"do": []}'):
        assert server.request("order", bad)[0] == 400
    server.order("fail_node", router="nobody")
    (state,) = server.order("set_cost", a="r1", b="r2", cost=float("nan"))
    assert [style for style, _ in state["news"]] == ["error", "error"]
    assert {link[3] for link in state["links"]} == {"up"}

    invitation = next(line for line in server.process.stdout if line.startswith("At ")).strip()
    ticket = "/" + invitation.rpartition("/")[2]
    assert server.url.path[1:-1] not in invitation
    assert [server.request("", root=ticket)[0] for _ in range(2)] == [303, 403]


def test_a_bad_port_is_named(cli):
    assert "--port" in cli("live", "--port", 70000, status=2).stderr


def test_a_script_states_once_what_all_protocols_did():
    name = "'\"\\\n) or print(1"
    cut, end = script.spell("net.fail_node", [name], {}), "net.converge('x')"
    lines = {
        "p": [Line(1, cut), Line(1, "steps.a()"), Line(1, end)],
        name: [Line(1, cut), Line(1, end)],
    }
    text = script.scenario({"topology": name}, "sim", 1, lines)
    assert text.endswith(f"    {cut}\n    if net.protocol == 'p':\n        steps.a()\n    {end}\n")
    exec(text, defined := {})
    assert defined["topology"] == name


def test_hosts_lans_and_prefixes_on_ipv6(live, tmp_path):
    graph = nx.Graph([("pc", "n1"), ("a", "n1"), ("b", "n1"), ("b", "c")])
    nx.set_node_attributes(graph, {"n1": "lan", "pc": "host"}, "role")
    nx.write_graphml(graph, tmp_path / "net.graphml")
    server = live("net.graphml", "--protocol", "mdva", "--ip-version", "6")
    prefix, (a, b, c, pc, n1) = "2001:db8::/64", range(5)
    server.order("pace", pace="slow", gap=0.01)
    server.order("announce", router="c", prefix=prefix, aggregate=False)
    (state,) = server.at_rest()
    assert state["destinations"] == ["a", "b", "c", "pc", "n1", prefix] and state["homes"] == [c]
    assert (state["routes"][a]["hops"], state["routes"][a]["via"]) == ([b], [n1])
    for source, destination, path in (("pc", prefix, "pc a b c"), ("c", "pc", "c b pc")):
        (state,) = server.order("send", source=source, destination=destination)
        assert (state["packet"]["path"], state["packet"]["end"]) == (path.split(), "delivered")
    (state,) = server.order("look", destination="pc", router="n1")
    assert state["homes"] == [pc] and state["routes"][b]["hops"] == [n1]
    (tmp_path / "saved.py").write_text(server.request("scenario.py")[1])
    assert testbed.run(tmp_path / "saved.py", backend="sim").runs[0].phases[1].correct


def test_a_packet_asks_an_on_demand_protocol_and_the_pair_asks_again_after_a_fault(live):
    server = live("ring/5", "--protocol", "aodv")
    (state,) = server.order("send", source="r3", destination="r1")
    assert state["packet"]["end"] in ("no route", "lost on link")
    assert server.at_rest()[0]["routes"][2]["hops"] == [1]
    server.order("pace", pace="slow", gap=0.01)
    server.order("fail_link", a="r1", b="r2", silent=False)
    (state,) = server.at_rest()
    assert state["correct"] and state["routes"][2]["hops"] == [3]


def test_routers_without_addresses_have_no_destination_until_one_is_announced(live, tmp_path):
    graph = nx.path_graph("ab")
    nx.set_node_attributes(graph, False, "ip")
    nx.write_graphml(graph, tmp_path / "net.graphml")
    server = live("net.graphml", "--protocol", "mdva")
    (state,) = server.order("look", destination=None, router="a")
    assert (state["destinations"], state["destination"], state["table"]) == ([], None, [])
    server.order("announce", router="b", prefix="192.0.2.0/24", aggregate=False)
    (state,) = server.at_rest()
    assert state["destination"] == "192.0.2.0/24" and state["routes"][0]["hops"] == [1]
