"""The exhaustive search sees a protocol's state wherever it is kept, or gives no verdict."""

import textwrap

import pytest

from testbed.checker import Bounds, check, check_case
from testbed.commands.main import main

BOUNDS = Bounds(routers=2, faults=3)

# Two changes of one cost bring back an earlier state, but for the count. So a search that misses
# the count never makes a third change; and one whose copies share it makes it too early.
COUNTS = """
import array, collections, dataclasses, enum, functools, itertools, logging, random, threading
import time, types, weakref
import numpy
from agents.protocols import Protocol
import helper

class Base(helper.Pair):
    def on_link_change(self, neighbour):
        if self.count() < 3:
            super().on_link_change(neighbour)

{outside}

class Counts(Base):
    {inside}
    def on_start(self):
        {start}
    def count(self):
        {count}
"""
HELPER = """
from typing import NamedTuple
from agents.protocols import Protocol

total = 0

class Hello(NamedTuple):
    number: int

class Pair(Protocol):
    messages = [Hello]
    def on_link_up(self, neighbour):
        self.set_route(neighbour, self.neighbours[neighbour], [neighbour])
    on_link_change = on_link_up
    def on_link_down(self, neighbour):
        self.withdraw_route(neighbour)

def bump():
    global total
    total += 1
    return total
"""


def bump(name):
    return f"{name} += 1; return {name}"


def grow(name, how="append(0)"):
    return f"{name}.{how}; return len({name})"


def box(head, body="n = 0", start="self.box = Box()"):
    return start, bump("self.box.n"), f"{head}\n    {body}"


CLOSURE = """
def counter():
    n = 0
    def tick():
        nonlocal n
        n += 1
        return n
    return tick
"""
LIST = "self.all = []; "
# Each has what `on_start` does, what `count` does, and what stands outside and inside the class.
SEEN = {
    "private slot": ("self.__n = 0", bump("self.__n"), "", "__slots__ = ('__n',)"),
    "inherited slot": ("self.n = 0", bump("self.n"), "class Base(Base): __slots__ = ('n',)"),
    "unset slot": (
        "pass",
        "self.n = getattr(self, 'n', 0) + 1; return self.n",
        "",
        "__slots__ = ('n', 'never')",
    ),
    "helper's slot": box("class Box:", "__slots__ = 'n'", "self.box = Box(); self.box.n = 0"),
    "dataclass": box("@dataclasses.dataclass(slots=True)\nclass Box:", "n: int = 0"),
    "slot of a dict": box("class Box(dict):", "__slots__ = 'n'", "self.box = Box(); self.box.n=0"),
    "attribute of a tuple": box("class Box(tuple):"),
    "attribute of an int": box("class Box(int):"),
    "attribute of a deque": box("class Box(collections.deque):"),
    "attribute of a Counter": box("class Box(collections.Counter):"),
    "hidden from pickle": box("class Box:", "n = 0\n    def __getstate__(self): return {}"),
    "always equal": box("class Box:", "n = 0\n    def __eq__(self, other): return True"),
    "namespace": ("self.box = types.SimpleNamespace(n=0)", bump("self.box.n")),
    "closure": ("self.tick = counter()", "return self.tick()", CLOSURE),
    "factory": (
        "self.d = collections.defaultdict(counter())",
        "self.d.clear(); return self.d[0]",
        CLOSURE,
    ),
    "lambda on self": ("self.n = 0; self.get = lambda: self.n", "self.n += 1; return self.get()"),
    "lambda's default": ("self.f = lambda a=[]: a.append(0) or len(a)", "return self.f()"),
    "lambda's attribute": ("self.f = lambda: 0; self.f.n = 0", bump("self.f.n")),
    "bound method": ("self.tick = itertools.count(1).__next__", "return self.tick()"),
    "bound append": (LIST + "self.add = self.all.append", "self.add(0); return len(self.all)"),
    "partial": ("self.tick = functools.partial(next, iter([1, 2, 3]))", "return self.tick()"),
    "view": (
        "self.d = {}; self.keys = self.d.keys()",
        "self.d[len(self.d)] = 0; return len(self.keys)",
    ),
    "deque": ("self.all = collections.deque(maxlen=3)", grow("self.all")),
    "bytearray": ("self.all = bytearray()", grow("self.all")),
    "array": ("self.all = array.array('i')", grow("self.all")),
    "numpy": ("self.n = numpy.zeros(1)", bump("self.n[0]")),
    "weakref": ("self.n = 0; self.ref = weakref.ref(self)", bump("self.ref().n")),
    "seeded": ("self.die = random.Random(1)", "return 3 * (0.7 < self.die.random() < 0.8)"),
    "instance's cache": (
        "self.f = functools.cache(abs)",
        "self.f(self.f.cache_info().currsize); return self.f.cache_info().currsize",
    ),
    "aliasing": (
        "self.a, self.b, self.c = [], [], []",
        "a, b, c = self.a, self.b, self.c; self.b, self.c = a, b; return 1 + (a is b) + (a is c)",
    ),
    "order": (
        "self.d = {1: 0, 2: 0, 3: 0}",
        "n = next(iter(self.d)); self.d[n] = self.d.pop(n); return n",
    ),
    "type": (
        "self.n = 0",
        "n = [int, float, bool].index(type(self.n)); self.n = [0.0, False, 0][n]; return n + 1",
    ),
    "remembered": ("self.remember('box', Box())", bump("self.recall('box').n"), "class Box: n = 0"),
    "class": ("pass", bump("self.n[self.me]"), "", "n = collections.Counter()"),
    "rebound in a base": (
        "pass",
        "Base.n = (*Base.n, self.me); return Base.n.count(self.me)",
        "Base.n = ()",
    ),
    "global": ("N[self.me] = 0", bump("N[self.me]"), "N = {}"),
    "alias of a global": ("self.n = N", bump("self.n[self.me]"), "N = [0, 0]"),
    "default": ("pass", "return self.f()", "", "def f(self, n=[0, 0]): " + bump("n[self.me]")),
}
SHARED = {
    "the global total of helper.py": ("pass", "return helper.bump()"),
    "the class attribute Counts.n": (
        "pass",
        "type(self).n = getattr(self, 'n', 0) + 1; return self.n",
    ),
    "the class attribute Box.n": ("pass", bump("Box.n"), "class Box: n = 0"),
    "the variable n that tick encloses": ("pass", "return tick()", CLOSURE + "tick = counter()"),
    "the function attribute f.n": ("pass", bump("f.n"), "def f(): pass\nf.n = 0"),
    "the global N of counts.py": ("pass", "return next(N)", "N = itertools.count(1)"),
    "the global one of counts.py": (
        "pass",
        grow("one()"),
        "@functools.cache\ndef one(): return []",
    ),
    "the attribute n of Kind.A": (
        "pass",
        bump("Kind.A.n"),
        "Kind = enum.Enum('Kind', 'A'); Kind.A.n = 0",
    ),
    "the global n of types.py": ("pass", bump("types.n"), "types.n = 0"),
    "the attribute n of the global HERE of counts.py": (
        "pass",
        bump("HERE.n"),
        "HERE = threading.local(); HERE.n = 0",
    ),
    "the option all": (
        "pass",
        grow("self.options.all"),
        "@dataclasses.dataclass(frozen=True)\n"
        "class Options: all: list = dataclasses.field(default_factory=list)",
        "Options = Options",
    ),
}
REFUSED = {
    "self.box.all, of type generator": (
        "self.box = types.SimpleNamespace(all=[(n for n in range(9))])",
        "return 0",
    ),
    "self.late, of type generator": ("pass", "self.late = (n for n in [0]); return 0"),
    "self.here, of type _local": ("self.here = threading.local()", "return 0"),
    "self.other, of type CallableProxyType": ("self.other = weakref.proxy(Base)", "return 0"),
    "self.row, of type ndarray": (
        "self.all = numpy.ones((2, 2)); self.row = self.all[0]",
        "return 0",
    ),
    "self.box, of type Box": ("class Box: n = 0\nself.box = Box()", "return 0"),
    "the global ALL of counts.py, of type generator": (
        "pass",
        "return ALL and 0",
        "ALL = (n for n in [0])",
    ),
    "draws from the module random": ("pass", "return random.random()"),
    "draws from the global DIE": ("pass", "return DIE.random()", "DIE = random.Random(1)"),
    "draws from numpy.random": ("pass", "return numpy.random.random()"),
    "value of self.die, which differs": ("self.die = random.Random()", "return 0"),
}


@pytest.fixture
def counts(tmp_path, monkeypatch):
    monkeypatch.setattr("types.n", 0, raising=False)  # so that it is taken away again

    def write(start, count, outside="", inside=""):
        (tmp_path / "helper.py").write_text(HELPER)
        start = textwrap.indent(start, 8 * " ").lstrip()
        text = COUNTS.format(start=start, count=count, outside=outside, inside=inside)
        (file := tmp_path / "counts.py").write_text(text)
        return file

    return write


@pytest.fixture(autouse=True)
def little_shrinking(monkeypatch):
    for name, value in ("shrink.WORK", 50), ("search.SMALLER_EVENTS", 50):
        monkeypatch.setattr(f"testbed.checker.{name}", value)


@pytest.mark.parametrize("place", SEEN)
def test_it_sees(place, counts):
    file = counts(*SEEN[place])
    assert (verdict := check(file, exhaustive=BOUNDS._replace(faults=2))), verdict.explanation
    verdict = check(file, exhaustive=BOUNDS)
    assert verdict.failure and verdict.failure.kind == "wrong-route", verdict.explanation
    assert verdict.explanation.count("the cost from") == 3


@pytest.mark.parametrize("place", SHARED)
def test_a_count_that_routers_share_is_seen_and_is_sharing(place, counts):
    file = counts(*SHARED[place])
    assert "failed after" in check(file, exhaustive=BOUNDS).explanation
    verdict = check_case(file, "0-1", "converge; set_cost 0 1 2; set_cost 0 1 3", runs=0)
    assert f"routers share state through {place}." in verdict.failure.message


@pytest.mark.parametrize("reason", REFUSED)
def test_it_refuses(reason, counts):
    verdict = check(counts(*REFUSED[reason]), exhaustive=BOUNDS)
    assert not verdict and not verdict.complete and verdict.failure is None
    assert reason in verdict.explanation and "passed" not in verdict.explanation


def test_a_refusal_has_its_own_exit_status(counts, capsys):
    file = counts("self.all = (n for n in [0])", "return 0")
    assert main(["check", str(file), "--exhaustive", "--jobs", "2"]) == 3
    assert "self.all, of type generator" in capsys.readouterr().out


def test_constants_and_loggers_add_no_state(counts):
    outside = "LOG, LIMITS, NOTHING = logging.getLogger('x'), {'a': [1]}, object()"
    start = "self.log, self.limits, self.best, self.lock = LOG, LIMITS, NOTHING, threading.Lock()"
    count = "LOG.debug('x'); return 3 * (self.best is not NOTHING or self.limits is not LIMITS)"
    rich = check(counts(start, count, outside), exhaustive=BOUNDS)
    assert (
        rich
        and rich.explanation == check(counts("pass", "return 0"), exhaustive=BOUNDS).explanation
    )


def test_the_random_search_warns_of_what_it_cannot_watch(counts):
    verdict = check_case(counts("pass", "return ALL and 0", "ALL = (n for n in [0])"), "0-1")
    assert "may share state unseen through the global ALL of counts.py" in verdict.explanation
