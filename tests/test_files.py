"""A file is written whole or not at all, whatever ends the process."""

import os
import signal
import subprocess
import sys

import pytest

from dro_spec.core.files import write_text

WRITE = """
import signal, sys
from dro_spec.core.files import atomic_writer
signal.signal(int(sys.argv[1]), signal.SIG_DFL)
with atomic_writer("old.csv") as first, atomic_writer("new.csv") as second:
    first.write("half")
    signal.raise_signal(int(sys.argv[1]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_temporary_file(name, tmp_path):
    (tmp_path / "old.csv").write_text("whole")
    number = int(getattr(signal, name))
    assert subprocess.run([sys.executable, "-c", WRITE, str(number)], cwd=tmp_path).returncode == -number
    assert {own.name: own.read_text() for own in tmp_path.iterdir()} == {"old.csv": "whole"}


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_writing_leaves_the_handler_as_it_was(handler, tmp_path):
    previous = signal.signal(signal.SIGTERM, handler)
    try:
        write_text(tmp_path / "a.txt", "text")
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, previous)
