"""A router that only waits for a core keeps its neighbours."""

import pytest

import testbed
from agents.linux.dilation import Dilation
from testbed.commands.main import main


def test_the_clock_stands_while_an_agent_is_overdue_and_never_runs_backwards():
    real, times = [0.0], []
    clock = Dilation(2, lambda: real[0])
    clock.running[:] = b"\1\0"
    clock.due_at[0] = 1.0  # the other is long overdue, but frozen
    for step in range(1, 61):
        real[0] = step / 10
        times.append(clock.now())
        clock.regulate(0.1, slack=0.25)
        if step == 50:
            clock.due_at[0] = 100
    assert times == sorted(times) and times[9] == 1 and 1.25 < times[49] < 1.5
    assert times[59] - times[50] == pytest.approx(0.9) and 3.5 < clock.lost < 3.8


@pytest.mark.emulation
def test_a_late_router_is_waited_for_but_a_silent_link_is_not(play):
    source = """
    import time
    from agents.protocols.mdva import Mdva

    class Slow(Mdva):
        def on_link_change(self, neighbour):
            time.sleep(3)  # ten hello intervals
            super().on_link_change(neighbour)

    topology, protocols, hello_interval = "triangle", [Slow], 0.3

    def run(net):
        net.set_link("a", "b", loss=0.000001, both=False)
        net.converge("late")
        net.fail_link("a", "b", silent=True)
        net.converge("silent")
        assert net.routes("a")["b"].next_hops == ["c"]
    """
    _, late, silent = play(source).result.runs[0].phases
    assert late.correct and late.route_changes == 0 and late.dilation_s > 2
    assert any("timers were" in warning for warning in late.warnings)
    assert silent.converged and silent.correct


def test_an_overloaded_start_shows_progress_and_blames_the_machine(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("testbed.driver.progress.INTERVAL", 0)
    monkeypatch.setattr("testbed.driver.progress.Progress.overloaded", True)
    late = ["--topology", "line/5:delay=1000", "--protocol", "mdva", "--set", "timeout=0.1"]
    main(["run", "link_failure", "--backend", "sim", *late, "--out", str(tmp_path)])
    assert "route changes so far" in capsys.readouterr().out
    start = testbed.load_result(tmp_path).runs[0].phases[0]
    assert len(start.problems) == 2 and "too slow for 5 routers" in start.problems[1]
