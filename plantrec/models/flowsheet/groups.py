"""Names joined into groups: streams of one fluid, of one pressure, of one composition."""

from __future__ import annotations

from collections.abc import Iterable


class Groups:
    def __init__(self) -> None:
        self._parent: dict[str, str] = {}

    def leader(self, name: str) -> str:
        path = []
        while name in self._parent:
            path.append(name)
            name = self._parent[name]
        self._parent.update(dict.fromkeys(path, name))
        return name

    def join(self, first: str, second: str) -> bool:
        """Put `second` in the group of `first`, which keeps its leader. False if they were together."""
        first, second = self.leader(first), self.leader(second)
        if first != second:
            self._parent[second] = first
        return first != second

    def among(self, names: Iterable[str]) -> list[list[str]]:
        members: dict[str, list[str]] = {}
        for name in names:
            members.setdefault(self.leader(name), []).append(name)
        return list(members.values())
