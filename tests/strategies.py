"""Hypothesis strategies that several test files share."""

from hypothesis import strategies as st

from dpdhw.spec.structure import Structure


@st.composite
def structures(draw):
    branching, nu = draw(st.integers(2, 3)), draw(st.integers(0, 1))
    groups = tuple(draw(st.lists(st.integers(1, 3), min_size=1, max_size=3)))
    last_share = branching ** (nu + len(groups) - 1)
    case_two = [last_share // branching * k for k in range(1, branching) if last_share > 1]
    return Structure(
        amplifiers=draw(st.sampled_from([last_share, 2 * last_share, *case_two])),
        nu=nu,
        ratio=f"1/{branching}",
        groups=groups,
        subarrays=draw(st.integers(1, 2)),
    )
