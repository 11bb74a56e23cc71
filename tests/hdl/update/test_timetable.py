from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from dpdhw.hdl.update.timetable import Task, assign_starts


@given(st.data())
def test_no_unit_is_booked_twice_and_every_wait_is_kept(data):
    tasks = []
    for _ in range(data.draw(st.integers(1, 15))):
        earlier = (
            st.lists(st.tuples(st.sampled_from(tasks), st.integers(0, 9)), max_size=3)
            if tasks
            else st.just([])
        )
        tasks.append(
            Task(*data.draw(st.tuples(st.sampled_from("ab"), st.integers(1, 6), st.integers(0, 3), earlier)))
        )
    assign_starts(tasks)
    assert all(task.start >= other.end + gap for task in tasks for other, gap in task.after)
    assert all(a.end <= b.start or b.end <= a.start for a, b in combinations(tasks, 2) if a.unit == b.unit)


def test_other_work_fills_a_wait():
    first, filler = Task("a", 2, 0), Task("a", 5, 9)
    second = Task("a", 2, 0, [(first, 5)])
    assign_starts([filler, first, second])
    assert (first.start, filler.start, second.start) == (0, 2, 7)
