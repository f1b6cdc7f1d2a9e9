"""The `vankamg` command: each subcommand is a module with `add_parser` and `run`.

Nothing slow is imported at the top, where Ctrl-C would end in a traceback.
"""

import argparse
import contextlib
import io
import itertools
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence

import vankamg as vm

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
BROKEN_PIPE = 141

# The library's advice speaks Python.
_IN_FLAGS = {
    "balance=True": "--balance",
    "centering='cell'": "--centering cell",
    "Raise maxiter": "Raise --maxiter",
    "raise maxiter": "raise --maxiter",
    "sides='wall'": "--sides wall",
    "rtol or atol": "--rtol",
    "; rtol=": "; --rtol ",
    "pass accel='cg'": "pass --sweeps 2 2, which runs inside CG",
    " The last iterate is in the error's .solution.": " Nothing was written.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    argv = sys.argv[1:] if argv is None else list(argv)
    # Known before parsing, so that a mistake in the flags is also reported only once.
    uses_mpi = "--mpi" in argv
    with _exiting_on_ctrl_c():
        parser = _parser()
        from .ranks import abort_job, only_first_rank_prints
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may not fit a pipe's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        try:
            if uses_mpi:
                stack.enter_context(only_first_rank_prints())
            stack.enter_context(_plain_warnings(uses_mpi))
            args = parser.parse_args(argv)
            code = args.run(args)
            sys.stdout.flush()
            return code
        except SystemExit as stop:  # argparse has printed the help, or what was wrong
            return int(stop.code or 0)
        except BrokenPipeError:  # as after `| head`; Python would try to flush again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
        except (ValueError, TypeError, OSError, ImportError) as error:
            return _fail(f"error: {error}", BAD_INPUT)
        except MemoryError as error:
            return _fail(f"error: out of memory. {error}", BAD_INPUT, alone=uses_mpi)
        except KeyboardInterrupt:
            return _fail("interrupted", INTERRUPTED, alone=uses_mpi)
        except vm.ConvergenceError as error:
            return _fail(f"error: {error}", NOT_CONVERGED)
        except Exception:  # a fault of ours, which keeps its traceback
            if uses_mpi:
                abort_job(traceback.format_exc(), 1)
            raise


def _parser() -> argparse.ArgumentParser:
    from . import compiling, conductivity, demo, lfa, permeability, rates, solve

    parser = argparse.ArgumentParser(
        prog="vankamg",
        description=vm.__doc__,
        epilog="For example: vankamg solve rhs.npy -o u.npy. Each command has its own --help. "
        f"The exit code is {BAD_INPUT} for bad input, and {NOT_CONVERGED} for no convergence.",
    )
    parser.add_argument("--version", action="version", version=f"vankamg {vm.__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, conductivity, permeability, demo, lfa, rates, compiling):
        command.add_parser(subparsers)
    return parser


@contextlib.contextmanager
def _exiting_on_ctrl_c() -> Iterator[None]:
    """Exit at once on Ctrl-C, which an import could swallow or turn into another error."""

    def leave(*_: object) -> None:
        os.write(2, b"vankamg: interrupted\n")
        os._exit(INTERRUPTED)

    with contextlib.ExitStack() as stack:
        is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if is_usual and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, leave))
        yield


@contextlib.contextmanager
def _plain_warnings(uses_mpi: bool) -> Iterator[None]:
    """Show each warning once, as one line with no source code, whichever rank meets it."""
    shown: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (line := " ".join(str(message).split())) not in shown:
            shown.append(line)
            _tell(f"warning: {line}")

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, append=True)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both kinds
        warnings.showwarning = show
        yield
    for line in itertools.chain(*vm.mpi.world().allgather(shown) if uses_mpi else ()):
        show(line)


def _fail(message: str, code: int, alone: bool = False) -> int:
    """Report a failure, and return its code. `alone` says that other ranks may not share it."""
    if alone:
        from .ranks import abort_job

        abort_job(message, code)
    _tell(message)
    return code


def _tell(message: str) -> None:
    from ..files.text import printable

    for keywords, flags in _IN_FLAGS.items():
        message = message.replace(keywords, flags)
    print(f"vankamg: {printable(message)}", file=sys.stderr)
