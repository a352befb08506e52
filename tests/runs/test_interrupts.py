import os
import signal
import time

import pytest

import testbed
from testbed.model import interrupts


def terminate():
    signal.raise_signal(signal.SIGTERM)


def test_sigterm_leaves_a_programs_run_interrupted_and_its_handlers_as_they_were(tmp_path):
    before = list(map(signal.getsignal, interrupts.SIGNALS))
    with pytest.raises(KeyboardInterrupt), testbed.simulate("line/2", "mdva", out=tmp_path):
        assert callable(signal.getsignal(signal.SIGTERM))
        terminate()
    assert testbed.load_result(tmp_path).status == "interrupted"
    assert list(map(signal.getsignal, interrupts.SIGNALS)) == before


def test_a_signal_waits_for_clean_up():
    done = []
    with (
        pytest.raises(KeyboardInterrupt),
        interrupts.handled(),
        interrupts.cleaning_up(lambda: done.extend([terminate(), terminate()])),
    ):
        pass
    assert len(done) == 2


def test_a_hangup_stays_ignored_under_nohup():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with interrupts.handled():
            signal.raise_signal(signal.SIGHUP)
            assert not interrupts.were_received()
    finally:
        signal.signal(signal.SIGHUP, before)


def test_an_interrupt_that_falls_into_a_finalizer_is_not_lost():
    class Garbage:
        def __del__(self):
            terminate()

    with pytest.raises(KeyboardInterrupt), interrupts.handled():
        Garbage()
        for _ in range(3000):
            time.sleep(0.01)


def test_a_forked_child_dies_of_sigterm_as_usual():
    with interrupts.handled():
        if not (child := os.fork()):
            try:
                terminate()
            finally:
                os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM


def test_an_interrupt_leaves_a_long_report_for_later(monkeypatch, tmp_path, capsys):
    def stop(net):
        signal.raise_signal(signal.SIGINT)

    for limit, name in (10**9, "short"), (0, "long"):
        monkeypatch.setattr("testbed.runs.comparison.QUICK_LOG", limit)
        with pytest.raises(KeyboardInterrupt):
            testbed.run(
                stop, protocols=["mdva"], topology="line/2", backend="sim", out=tmp_path / name
            )
    assert [path.parent.name for path in tmp_path.glob("*/report.html")] == ["short"]
    assert f"testbed report {tmp_path / 'long'} makes it" in capsys.readouterr().err


@pytest.mark.emulation
def test_an_interrupt_does_not_wait_for_the_collectors_backlog(monkeypatch, tmp_path):
    from testbed.emulation import monitor

    def endless():
        os.kill(os.getpid(), signal.SIGINT)
        for _ in range(60_000):
            time.sleep(0.001)
            yield None
        (tmp_path / "all read").touch()

    def stop(net):
        net._backend.monitor.sources = [endless]
        net.wait(0.2)
        net.converge()

    monkeypatch.setattr(monitor, "CHUNK", 10)
    with pytest.raises(KeyboardInterrupt):
        testbed.run(stop, protocols=["mdva"], topology="line/2", out=tmp_path / "out")
    assert testbed.load_result(tmp_path / "out").status == "interrupted"
    assert not (tmp_path / "all read").exists()
