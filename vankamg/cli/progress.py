"""A line of progress that is redrawn on a terminal, and absent in a pipe."""

import contextlib
import logging
import shutil
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield `show(text)`, which replaces the last text. The line is wiped at the end."""
    stream = sys.stderr
    on_terminal = stream is not None and stream.isatty()
    shown = 0

    def show(text: str) -> None:
        nonlocal shown
        if on_terminal and (text or shown):
            text = text[: shutil.get_terminal_size().columns - 1]
            # The cursor goes back to the margin, so that a notice can overwrite the line.
            stream.write(f"\r{text:<{shown}}\r")
            stream.flush()
            shown = len(text)

    try:
        yield show
    finally:
        show("")


@contextlib.contextmanager
def solver_progress(label: str) -> Iterator[None]:
    """Show each iteration of the solves inside the block."""
    logger = logging.getLogger("vankamg.solver")
    level = logger.level
    with status_line() as show:
        show(f"{label}: setting up")
        handler = _Iterations(lambda text: show(f"{label}: {text}"))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            logger.setLevel(level)
            logger.removeHandler(handler)


class _Iterations(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self.show = show

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "step"):
            template = "iteration {step}, residual {residual:.1e}, aiming for {target:.1e}"
            self.show(template.format_map(vars(record)))
        elif record.levelno >= logging.WARNING and logging.lastResort is not None:
            logging.lastResort.handle(record)  # having a handler must not hide warnings
