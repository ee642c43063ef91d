"""The stored notices, and how far each route has come in delivering them."""

from collections import Counter

from hawkes_monitor.model.notices import Notice
from hawkes_monitor.store.folder import DataFolder


class Mailbox:
    def __init__(self, folder: DataFolder) -> None:
        self._folder, self._history = folder, folder.history
        self._at_start = self._history.last_notice()
        self.failures: Counter[str] = Counter()  # by route
        self.problems: dict[str, str] = {}  # of the routes that are failing now

    def delivered(self, mark: str) -> int:
        """Give a route's last notice. A new route starts with what has happened since the start."""
        done = self._history.mark(mark)
        if done is None:
            done = self._folder.marks[mark] = self._at_start
        return int(done)

    def has_news(self, done: int) -> bool:
        return self._history.last_notice() > done

    def after(self, done: int, limit: int) -> list[tuple[int, Notice]]:
        return self._history.notices(done, limit)

    def confirm(self, mark: str, done: int) -> None:
        self._folder.note(mark, done)

    def failed(self, route: str, problem: str) -> None:
        self.failures[route] += 1
        self.problems[route] = problem

    def succeeded(self, route: str) -> None:
        self.problems.pop(route, None)
