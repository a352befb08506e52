import os
import random
import shutil
import subprocess
import tempfile
import zlib
from pathlib import Path

import pytest

from agents.catalogue import layouts, resolve, shipped
from agents.protocols import INFINITY, UNIT
from agents.wire import frames
from agents.wire.dissector import lua_dissector
from agents.wire.interface import wire_for
from testbed.emulation.pcapng import CaptureFile
from tests.helpers import first_hop, network_of

NOBODY = 65534
HOP = first_hop()
NATIVE = [name for name, protocol in shipped().items() if protocol.wire == "native"]

OWN_PROTOCOL = """
from typing import NamedTuple
from agents.protocols import Byte, Cost, Protocol, Router

class Hop(NamedTuple):
    router: Router | None
    weights: tuple[Cost, ...]

class Path(NamedTuple):
    hops: tuple[Hop, ...]
    last: Hop
    grid: tuple[tuple[Byte, ...], ...]
    offset: int
    share: float
    final: bool

class Kind(NamedTuple):  # its name is that of a header field
    größe: Cost
    end: Router  # and this is a word of Lua

class Ping(NamedTuple):
    pass

class Mine(Protocol):
    messages = (Path, Kind, Ping)
"""


@pytest.fixture
def tshark():
    """Returns a row of these fields for each frame. Wireshark may refuse scripts for root."""
    if not shutil.which("tshark"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("tshark is not installed")
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}

    def read(script, capture, *fields, where="frame"):
        with tempfile.TemporaryDirectory() as name:  # tmp_path is closed to other users
            folder = Path(name)
            (folder / "dissector.lua").write_text(script)
            if isinstance(capture, Path):
                shutil.copy(capture, folder / "capture")
            else:
                file = CaptureFile(folder / "capture", ["link"])
                for data in capture:
                    file.write(0, 0, data)
                file.file.close()
            for path in [folder, *folder.iterdir()]:
                path.chmod(0o755)
            command = ["tshark", "-n", "-X", "lua_script:dissector.lua", "-r", "capture"]
            command += ["-Y", where, "-T", "fields", "-e", "_ws.lua.error"]
            done = subprocess.run(
                command + [f"-e{field}" for field in fields],
                cwd=folder,
                env={"PATH": os.environ["PATH"], "HOME": name, "LC_ALL": "C.UTF-8"},
                capture_output=True,
                encoding="utf-8",
                timeout=120,
                **user,
            )
        assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
        rows = [line.split("\t") for line in done.stdout.splitlines()]
        assert not any(row[0] for row in rows), done.stdout
        return [row[1:] for row in rows]

    return read


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_PROTOCOL, encoding="utf-8")
    return resolve(str(tmp_path / "mine.py"))


def frame_of(spec, *sent, kind=frames.DATA, flags=0):
    wire = wire_for(spec, network_of("line/4").plan)
    frame = frames.Frame(kind, flags, 11, 12, 13, 14, 15, 16, sent, wire.codec.pack_all(sent))
    return wire.build(frame, HOP)


def resealed(data):
    return data[:14] + zlib.crc32(data[18:]).to_bytes(4, "big") + data[18:]


def sample(layout):
    if isinstance(layout, layouts.Record):
        return layout.cls(*map(sample, layout.fields.values()))
    return (sample(layout.item),) * 2 if isinstance(layout, layouts.Repeated) else 1


def nested_path(spec):
    path = spec.protocol.messages[0]
    hop = path.__annotations__["last"]
    hops = (hop(2, (UNIT // 2, INFINITY)), hop(None, ()))
    return path(hops, hop(3, (1,)), ((1, 2), (), (3,)), -7, 0.25, True)


def test_the_header(tshark):
    spec = resolve("dbf")
    hello = frame_of(spec, kind=frames.HELLO, flags=frames.ASK)
    fields = [f"dv.{name}" for name in list(frames.HEADER_FIELDS)[4:]]
    fields += ["dv.flags.more", "dv.flags.ask", "dv.malformed", "_ws.col.Info"]
    (row,) = tshark(lua_dissector(spec), [hello], *fields, where='dv.kind == "hello"')
    assert row[:6] == ["11", "12", "13", "14", "15", "16"]
    assert row[6:] in (["0", "1", "", "hello"], ["False", "True", "", "hello"])


@pytest.mark.parametrize("name", NATIVE)
def test_each_message_of_each_shipped_protocol(tshark, name):
    spec = resolve(name)
    classes = spec.protocol.messages
    capture = [frame_of(spec, *[sample(layouts.record_of(cls))] * 2) for cls in classes]
    rows = tshark(lua_dissector(spec), capture, "dv.malformed", "_ws.col.Info")
    for cls, (malformed, info) in zip(classes, rows, strict=True):
        assert not malformed and info.count(f" {cls.__name__}(") == 2


def test_a_users_protocol_with_nested_fields(tshark, cli, mine):
    _, kind, ping = mine.protocol.messages
    capture = [frame_of(mine, nested_path(mine), kind(3 * UNIT, 1), ping())]
    expected = {
        "dv.path.hops.count": "2",
        "dv.path.hops.router": "2,65535",
        "dv.path.hops.weights": "0.5,inf",
        "dv.path.hops.weights.count": "2,0",
        "dv.path.last.weights": "1e-06",
        "dv.path.grid": "1,2,3",
        "dv.path.offset": "-7",
        "dv.path.share": "0.25",
        "dv.kind_.gr__e": "3",
        "dv.kind_.end": "1",
        "dv.malformed": "",
        "_ws.col.Info": "data: Path([(2, [0.5, inf]), (none, [])], (3, [1e-06]), "
        "[[1, 2], [], [3]], -7, 0.25, true) Kind(3, 1) Ping()",
    }
    where = "dv.ping && dv.path.final == 1 && dv.path.hops.weights == inf"
    (row,) = tshark(cli("dissector", "mine.py").stdout, capture, *expected, where=where)
    assert dict(zip(expected, row, strict=True)) == expected


def test_router_names_stay_text(tshark):
    spec, names = resolve("dbf"), ["Zürich", '"} error("x") --', "a\\1 %s ]]", "d"]
    (update,) = spec.protocol.messages
    capture = [frame_of(spec, update(router, UNIT, 1)) for router in range(4)]
    rows = tshark(lua_dissector(spec, names), capture, "_ws.col.Info")
    assert rows == [[f"data: Update({name}, 1, 1)"] for name in names]


def test_damage_is_named(tshark, mine):
    good = frame_of(mine, nested_path(mine))
    damaged = {
        "the checksum is wrong": good[:-1] + b"\0",
        "the header is cut short": good[:20],
        "an entry is cut short": resealed(good[:-3]),
        "an entry is of an unknown type": resealed(good + b"\x09"),
        "the version or kind is unknown": resealed(good[:18] + b"\x07" + good[19:]),
    }
    capture = [good, *damaged.values()]
    rows = tshark(lua_dissector(mine), capture, "_ws.expert.message", where="dv.malformed")
    assert rows == [[problem] for problem in damaged]


def test_no_frame_crashes_the_script(tshark, mine):
    good, draw = frame_of(mine, nested_path(mine)), random.Random(1)
    capture = [good[:length] for length in range(14, len(good))]
    for place in range(14, len(good)):
        capture.append(
            good[:place] + bytes([good[place] ^ draw.randint(1, 255)]) + good[place + 1 :]
        )
    rows = tshark(lua_dissector(mine), capture, "dv.malformed")
    assert len(rows) == len(capture) and all(malformed for (malformed,) in rows[1:])


@pytest.mark.parametrize(
    ("protocol", "message"), [("rip", "Wireshark knows its packets"), ("mdvb", "did you mean")]
)
def test_the_command_refuses(cli, protocol, message):
    done = cli("dissector", protocol, status=2)
    assert message in done.stderr and not done.stdout


@pytest.mark.emulation
def test_a_real_capture_agrees_with_the_collector(tshark, cli, play):
    source = "topology = 'triangle'\nprotocols = ['dual']\ndef run(net): pass"
    done = play(source)
    capture = done.folder / "dual" / "capture.pcapng"
    rows = tshark(cli("dissector", "dual").stdout, capture, "frame.len", "dv.malformed", where="dv")
    assert sum(int(length) for length, _ in rows) == done.result.runs[0].capture.control_bytes
    assert not any(malformed for _, malformed in rows)
