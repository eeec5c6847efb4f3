"""An environment's settings, where they name data that must be read first."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from metasrm_runner.core.interface.environment import Environment


class DataSource(ABC):
    """Makes an environment in two steps, so that a sweep reads each file only once."""

    # Keys that only say where the data are and how they were saved. The content identifies them.
    reading_keys: ClassVar[tuple[str, ...]]

    @abstractmethod
    def read(self, frame: Any) -> Any:
        """Return the data, which depend on the reading keys alone, from the file or `frame`."""

    @abstractmethod
    def open(self, content: Any) -> Environment:
        """Return the environment that these settings make of what `read` returned."""

    def identifying(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the settings that enter `config_id`."""
        return {key: value for key, value in settings.items() if key not in self.reading_keys}
