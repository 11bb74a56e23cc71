"""List scheduling of tasks on units that each run one task at a time."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(eq=False)
class Task:
    unit: str
    cycles: int
    priority: int  # the lowest goes first
    after: list[tuple["Task", int]] = field(default_factory=list)  # cycles from that one's end to this start
    start: int = 0

    @property
    def end(self) -> int:
        return self.start + self.cycles


def assign_starts(tasks: Sequence[Task]) -> None:
    """A free unit takes its most urgent task that may start. Ties go to the task listed first."""
    numbers = {task: number for number, task in enumerate(tasks)}
    followers = defaultdict(list)
    for task in tasks:
        for earlier, _ in task.after:
            followers[earlier].append(task)
    blockers = {task: len(task.after) for task in tasks}
    free = {task.unit: 0 for task in tasks}
    waiting: dict[str, list[tuple[int, int]]] = {unit: [] for unit in free}  # by earliest start
    ready: dict[str, list[tuple[int, int]]] = {unit: [] for unit in free}  # by priority

    def release(task: Task) -> None:
        earliest = max((earlier.end + gap for earlier, gap in task.after), default=0)
        heapq.heappush(waiting[task.unit], (earliest, numbers[task]))

    for task in tasks:
        if not task.after:
            release(task)
    for _ in tasks:
        now, unit = min(
            (free[unit] if ready[unit] else max(free[unit], waiting[unit][0][0]), unit)
            for unit in free
            if ready[unit] or waiting[unit]
        )
        while waiting[unit] and waiting[unit][0][0] <= now:
            number = heapq.heappop(waiting[unit])[1]
            heapq.heappush(ready[unit], (tasks[number].priority, number))
        task = tasks[heapq.heappop(ready[unit])[1]]
        task.start, free[unit] = now, now + task.cycles
        for follower in followers[task]:
            blockers[follower] -= 1
            if not blockers[follower]:
                release(follower)
