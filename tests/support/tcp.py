"""A loopback server for a protocol that a test speaks by hand."""

import socketserver
import threading
from contextlib import contextmanager


@contextmanager
def serving_tcp(handler):
    """Yields the port."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
