"""The `sc-consensus` command, for Snakemake, Nextflow and the shell."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NoReturn

from .._feedback import ConsensusWarning, choices_printed
from ._failures import writing
from ._parser import parser
from ._run import run

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parser().parse_args(argv)
    try:
        # The libraries' notices are not for a pipeline.
        with warnings.catch_warnings(action="ignore"), choices_printed():
            warnings.simplefilter("always", ConsensusWarning)
            warn_once = cache(partial(_say, "warning"))  # a figure may run the tool a second time
            warnings.showwarning = lambda message, *_: warn_once(str(message))
            with writing(options.output):
                run(options)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 128 + signal.SIGINT  # as a shell reports it
    except Exception as error:
        if options.traceback:
            raise
        _say("error", str(error) or type(error).__name__)
        return 1
    return 0


def _script() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's stop also tidies up
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot take every key's name
        sys.stdout.reconfigure(errors="backslashreplace")
    if (status := main()) == 1:
        # After a failed write, HDF5 crashes in its own exit handler. The drafts are already removed.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _say(kind: str, message: Any) -> None:
    print(f"sc-consensus: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
