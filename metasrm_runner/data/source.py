"""An environment's settings, where they name a file that must be read first."""

from abc import ABC, abstractmethod
from typing import ClassVar

from metasrm_runner.interface.environment import Environment


class Source(ABC):
    # Keys that only say where the data are and how they were saved. The content identifies them.
    reading_keys: ClassVar[tuple[str, ...]]

    @abstractmethod
    def open(self) -> Environment: ...
