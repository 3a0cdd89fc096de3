"""What every source offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantrec.errors import PlantrecError
from plantrec.readings.options import TableOptions
from plantrec.readings.periods import ABSENT_CODE, History

Position = dict[str, Any]


class Unavailable(PlantrecError):
    """A source or a store cannot be reached just now. Trying again may help."""


@dataclass(frozen=True)
class Wanted:
    tags: tuple[str, ...]
    extra: tuple[str, ...] = ()  # other columns, such as those of conditions
    options: TableOptions | None = None


@dataclass(frozen=True)
class Batch:
    history: History  # may have no periods
    position: Position  # JSON; a read from here gives what follows this batch


class Source(ABC):
    """A read from an earlier position gives the same readings again, so a batch is never lost half stored."""

    name: str  # for messages and the store; it holds no credentials
    key: str  # a position means the same to every source that has this key
    keeps_history = True  # whether a later process can read the same readings again

    @abstractmethod
    def read(self, position: Position) -> Batch | None:
        """What follows `position` ({} is the start), or None if there is nothing yet. Raises Unavailable."""

    def check_exists(self) -> None:  # noqa: B027
        """Raises InputError for a path that leads nowhere: for a single run that is a typo, and no outage."""

    def waiting(self) -> str | None:
        """A sentence on what the last read saw and left for later."""
        return None

    def close(self) -> None:  # noqa: B027
        """Let go of connections."""


def newest_is_whole(history: History, unseen: list[str] | None) -> tuple[bool, list[str] | None]:
    """For a table with a row a reading: whether the newest time has every tag that the table is known to
    have.

    `unseen` are the tags that no earlier time has had, or None before the second time. It is returned
    updated.
    """
    lacking = history.codes == ABSENT_CODE
    if len(history) > 1:
        never = [history.tags[column] for column in np.flatnonzero(lacking[:-1].all(axis=0))]
        unseen = never if unseen is None else sorted(set(never).intersection(unseen))
    missing = {history.tags[column] for column in np.flatnonzero(lacking[-1])}
    whole = missing <= set(unseen or ())
    return whole, sorted(missing) if whole else unseen
