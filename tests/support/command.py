"""Running the command inside the test process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

from hermiteslice.cli import main


def hermite(*arguments):
    """The exit status, stdout, and the lines of stderr other than the note about compiling."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(argument) for argument in arguments])
    messages = [line for line in err.getvalue().splitlines() if not line.startswith("note: compiling")]
    return SimpleNamespace(status=status, out=out.getvalue(), messages=messages)
