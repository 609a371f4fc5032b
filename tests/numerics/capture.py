"""Catches whatever would reach the terminal, from Python or from a solver's own library."""

import contextlib
import ctypes
import io
import os
import sys
import tempfile
import warnings


@contextlib.contextmanager
def captured_output(expected_warning):
    """Gives a buffer, which holds all of the output once the block has ended."""
    output = io.StringIO()
    _flush()
    with tempfile.TemporaryFile() as file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("ignore", expected_warning)
        originals = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in originals:
                os.dup2(file.fileno(), descriptor)
            with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
                yield output
        finally:
            _flush()
            for descriptor, original in originals.items():
                os.dup2(original, descriptor)
                os.close(original)
            file.seek(0)
            output.write(file.read().decode(errors="replace"))
            # Python hides these from users, though pytest does not.
            hidden = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
            output.writelines(
                f"{item.message!r}\n" for item in caught if not issubclass(item.category, hidden)
            )


def _flush():
    sys.stdout.flush()
    sys.stderr.flush()
    if os.name == "posix":
        # C buffers what is not written to a terminal, and would hand it to a later solve.
        ctypes.CDLL(None).fflush(None)
