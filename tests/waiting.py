"""For tests with real servers, on a machine that may be busy."""

import socket
import time


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=240, retrying=()):
    """What the condition gives, once that is true. `retrying` names the errors that mean "not yet"."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := condition():
                return result
        except retrying:
            pass
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
