"""What a long command is doing, on standard error if that is a terminal."""

from __future__ import annotations

import sys
import threading
import time
from contextlib import ExitStack

from dro_spec.cli import console
from dro_spec.core.tuning import studies as tuning


class Progress(ExitStack):
    """A line on the terminal whose clock keeps running while one long step is under way."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def __enter__(self) -> Progress:
        if sys.stderr is None or not sys.stderr.isatty():
            return self
        # Not in the thread, where an import would wait for the busy solve after every file.
        from dro_spec.cli.drawing import progress_line

        def refresh() -> None:
            pause = tuning.QUIET_SECONDS
            while not done.wait(pause):
                pause = tuning.REFRESH_SECONDS
                console.draw(line)
            console.draw(None)

        start, done = time.perf_counter(), threading.Event()
        terminal = self.enter_context(console.direct_stderr())
        line = progress_line(lambda: f"{time.perf_counter() - start:.0f} s  {self.text}", terminal)
        thread = threading.Thread(target=refresh, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(done.set)
        return self
