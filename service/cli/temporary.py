"""The child process of a `TemporaryService`: a service that ends when its standard input closes."""

import os
import signal
import sys
import tempfile
import threading
import time


def _serve(port: int) -> None:
    from service import supervisor
    from service.settings import Settings, StartupError

    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    with tempfile.TemporaryDirectory(prefix="cutplane-demo-") as folder:
        try:
            supervisor.serve(Settings.model_validate({"port": port, "data_dir": folder, "workers": 1}))
        except StartupError as error:
            sys.exit(str(error))


def _stop_when_orphaned() -> None:
    os.read(sys.stdin.fileno(), 1)
    # Until the supervisor handles the signal, it would kill this process and leave Redis running.
    while not callable(signal.getsignal(signal.SIGTERM)):
        time.sleep(0.05)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
