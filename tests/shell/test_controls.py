import testbed
from testbed.shell.controls import Controls, Pace


def test_a_phase_that_a_step_begins_counts_its_own_steps():
    with testbed.simulate("triangle", "mdva") as net:
        controls, link = Controls(net, on_step=lambda _: None), net.links[0]
        controls.set_pace(Pace.HOLD)
        controls.act("fail_link", *link)
        assert not all(controls.step() for _ in range(100))
        controls.tick()
        assert controls.phase is None and controls.steps > 1
        net.restore_link(*link)
        assert controls.step() and controls.steps == 1
