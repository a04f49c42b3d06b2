"""A progress bar on standard error, shown only where someone is watching."""

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


class Bar:
    """A progress bar. Without a label, or outside a terminal, it shows nothing."""

    def __init__(self, label: str | None, total: int, done: int = 0) -> None:
        console = Console(stderr=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
        self.shown = label is not None and console.is_terminal
        self._progress = Progress(*columns, TimeElapsedColumn(), console=console, transient=True)
        self._task = self._progress.add_task(label or "", total=total, completed=done)
        if self.shown:
            self._progress.start()

    def advance(self, count: int = 1, label: str | None = None) -> None:
        self._progress.update(self._task, advance=count, description=label)

    def close(self) -> None:
        if self.shown:
            self._progress.stop()
        self.shown = False
