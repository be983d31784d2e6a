import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecg.spans import inside, merge_spans, subtract, unusable_span

spans = st.lists(
    st.builds(
        lambda reason, start, length: unusable_span(reason, start, start + length),
        st.sampled_from(["missing", "flat", "noisy"]),
        st.integers(0, 40),
        st.integers(0, 10),
    ),
    max_size=10,
)
PROBES_S = np.arange(50) + 0.5


def covered(spans):
    return np.array([any(s.start_s < t < s.end_s for s in spans) for t in PROBES_S])


@given(spans)
def test_merged_spans_cover_the_same_time_without_overlap_and_gaps_win(given_spans):
    merged = merge_spans(given_spans)
    assert all(a.end_s <= b.start_s for a, b in zip(merged, merged[1:], strict=False))
    assert np.array_equal(inside(PROBES_S, merged), covered(given_spans))
    gaps = [[span for span in group if span.kind == "gap"] for group in (merged, given_spans)]
    assert np.array_equal(covered(gaps[0]), covered(gaps[1]))


@given(spans, spans)
def test_subtracting_leaves_what_only_the_first_covers(first, second):
    left = subtract(merge_spans(first), merge_spans(second))
    assert np.array_equal(covered(left), covered(first) & ~covered(second))
