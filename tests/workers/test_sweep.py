from types import SimpleNamespace

from tests.support.clinic import steady
from workers import sweep


def test_an_idle_clinic_is_swept_seldom_until_something_happens_in_it(cast, monkeypatch):
    clock, ran_at = SimpleNamespace(s=0), []
    monkeypatch.setattr(sweep, "time", SimpleNamespace(monotonic=lambda: clock.s))
    monkeypatch.setattr(sweep, "_ran_at", {})
    monkeypatch.setattr(sweep, "EVERY_S", {lambda _session: ran_at.append(clock.s): 0})

    def run_until(end_s):
        while clock.s < end_s:
            sweep.sweep_clinic(cast.clinic.id)
            clock.s += 2

    run_until(302)
    assert len(ran_at) == 2
    cast.send(steady(2))
    run_until(316)
    assert ran_at[2:] == [310, 312, 314]
