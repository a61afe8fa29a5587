"""A command draws in Matplotlib's own default style, whatever the user's settings are."""

import contextlib
import os
from collections.abc import Iterator

from nlmpi.report.streams import warn


@contextlib.contextmanager
def default_style() -> Iterator[None]:
    """A setting such as text.usetex, or an unknown backend, would make a picture fail."""
    os.environ.pop("MPLBACKEND", None)
    import matplotlib

    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        yield


@contextlib.contextmanager
def drawing_after_a_run() -> Iterator[None]:
    """The results are what counts, so a picture that cannot be drawn gets a warning. Import the drawing code within."""
    with contextlib.ExitStack() as stack:
        # If Matplotlib cannot even be imported, the block finds that out too.
        with contextlib.suppress(Exception):
            stack.enter_context(default_style())
        try:
            yield
        except Exception as error:
            warn(f"the results are saved, but a picture could not be drawn: {error}")
