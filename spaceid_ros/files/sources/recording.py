"""Opens a recording, whether it is a bag or tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.sources.bag.files import is_bag
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import Sample


class Recording(Protocol):
    """What bags and tables share. Times are in nanoseconds."""

    start: int
    end: int
    warnings: list[str]

    def samples(self, settings: Settings, warn: Callable[[str], None]) -> Iterator[tuple[int, Sample]]:
        """Yield the samples of the devices in use, each with its time of receipt."""


def recording_files(path: Path) -> list[Path]:
    """Return the files that a recording may be read from."""
    if not path.is_dir():
        return [path]
    if is_bag(path):
        return [*path.glob("*.mcap*"), *path.glob("*.db3*"), *path.glob("*.bag*"), path / "metadata.yaml"]
    from spaceid_ros.files.sources.table.folder import table_files

    return table_files(path)


@contextmanager
def open_recording(path: Path, settings: Settings) -> Iterator[Recording]:
    """Yield the recording at this path, ready to give the samples that these settings name."""
    path = path.expanduser()
    if is_bag(path):
        with Bag(path) as bag:
            yield bag
        return
    from spaceid_ros.files.sources.table.reader import Tables  # a bag need not wait for this

    tables = Tables(path)
    tables.read(settings)
    yield tables
