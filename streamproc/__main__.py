"""The entry point of the `streamproc` command."""

import signal
import sys


def main() -> None:
    """A SIGHUP would kill a daemon that is still importing, so it is held back until the daemon can reload."""
    if sys.argv[1:2] == ["daemon"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    from streamproc.cli.main import main as run_command

    run_command()


if __name__ == "__main__":
    main()
