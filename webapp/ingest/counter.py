"""What a counter value means: the next beat, a retry, a late beat or a restart.

The protocol has nothing but the number, so this is a judgement. Every verdict but a retry stores
the beat: a wrong one misplaces it and does not lose it.
"""

from collections.abc import Sequence
from enum import Enum, auto

WRAP = 2**32
# A counter may lead the wall clock by this much: a backlog with a hole in it.
MAX_LEAP_S = 6 * 3600
# A restarted counter reads no more than the silence before it, plus this.
BOOT_SLACK_S = 60
# Near the start of a counter, how far behind a late value and a retry can be.
LATE_S = 10
RETRY_S = 60
REFRACTORY_S = 0.2


class Verdict(Enum):
    NEXT = auto()
    LATE = auto()
    RETRY = auto()
    RESTART = auto()


def parse_counter(text: str) -> int | None:
    is_digits = text.isascii() and text.isdigit() and len(text) <= 10
    return int(text) if is_digits and int(text) < WRAP else None


def unwrap(value: int, last_sample: int) -> int:
    """The sample number nearest to the last one that reads `value` on a 32-bit counter."""
    return last_sample + (value - last_sample + WRAP // 2) % WRAP - WRAP // 2


def judge(
    value: int, first: int, last: int, nearby: Sequence[int], fs: float, silence_s: float
) -> Verdict:
    """Place `value` in a session that spans samples `first` to `last`.

    `nearby` are the session's stored samples within some seconds of the unwrapped value.
    """
    sample = unwrap(value, last)
    behind_s = (last - sample) / fs
    if behind_s < 0:
        return Verdict.NEXT if -behind_s <= silence_s + MAX_LEAP_S else Verdict.RESTART
    just_wrapped = last >= WRAP and behind_s <= RETRY_S
    may_have_booted = value / fs <= silence_s + BOOT_SLACK_S and not just_wrapped
    if sample in nearby:
        # A board that is fed the same record after each boot repeats its values exactly.
        return Verdict.RESTART if may_have_booted and behind_s > RETRY_S else Verdict.RETRY
    if sample < max(0, first - BOOT_SLACK_S * fs):
        return Verdict.RESTART
    fits = all(abs(sample - other) >= REFRACTORY_S * fs for other in nearby)
    if not may_have_booted:
        return Verdict.LATE if fits or behind_s <= LATE_S else Verdict.RESTART
    prompt = behind_s <= LATE_S and silence_s <= LATE_S
    late = fits and (prompt or (behind_s <= RETRY_S and _fills_hole(sample, nearby)))
    return Verdict.LATE if late else Verdict.RESTART


def _fills_hole(sample: int, nearby: Sequence[int]) -> bool:
    """Whether a beat is plainly missing where `sample` would go."""
    pairs = list(zip(nearby, nearby[1:], strict=False))
    intervals = sorted(after - before for before, after in pairs)
    return any(
        before < sample < after and after - before >= 1.5 * intervals[(len(intervals) - 1) // 2]
        for before, after in pairs
    )
