"""End a command as Ctrl-C does, so that its unfinished output is removed."""

import signal


def interrupt_on_signals() -> None:
    """A signal that is ignored, as SIGHUP is under nohup, stays so."""
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
