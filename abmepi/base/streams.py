"""Standard output and standard error."""

import io
import sys


def escape_what_cannot_be_printed() -> None:
    """Print as an escape any character that a stream's encoding lacks, such as β on a Windows pipe."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
