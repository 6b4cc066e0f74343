"""The entry point of the `streamproc` command."""

import signal
import sys


def main() -> None:
    """Run the command line.

    A SIGHUP would kill a daemon that is still importing, so it is held back until the daemon can reload.
    """
    if sys.argv[1:2] == ["daemon"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    from streamproc.cli.main import main as run_command
    from streamproc.errors import UserError
    from streamproc.runners.jit_check import require_jit

    if sys.argv[1:] and not {"--help", "--version"} & set(sys.argv):
        try:
            require_jit()
        except UserError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
    run_command()


if __name__ == "__main__":
    main()
