"""When a learner takes a step of EM, so that its total cost stays linear in the number of tasks."""

from dataclasses import dataclass


@dataclass
class EMSchedule:
    """A step visits all the tasks so far. Each new task pays for `effort` such visits."""

    effort: int
    tasks: int = 0
    visits_saved: int = 0

    def steps_after_a_task(self) -> int:
        """Count one more task, and return how many steps of EM are due now."""
        self.tasks += 1
        steps, self.visits_saved = divmod(self.visits_saved + self.effort, self.tasks)
        return steps
