"""Oracles for tests, plain or misbehaving, on a loopback server that records what it is asked.

with serving(disc) as oracle:       # oracle.url, oracle.queries, oracle.calls
    ...

A handler takes one query (a dict, with `call` and `context`) and returns the reply, or a fault: `Http(503)`,
`reset`, `hang`, `drip` or `endless`. Batches are unpacked. `oracle.handlers[0] = other` swaps one in a live server.
"""

import json
import socket
import struct
import subprocess
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

DISC_PROBLEM = {"dimension": 2, "sense": "maximize", "objective": [1, 1], "lower": -2, "upper": 2}
DISC_OPTIMUM = 2**0.5


def disc(query):
    """Separation for the unit ball, in any dimension."""
    x = np.array(query["x"])
    norm = np.linalg.norm(x)
    return {"feasible": True} if norm <= 1 else {"feasible": False, "cuts": [{"a": x / norm, "b": 1}]}


def bowl(query):
    """Subgradients of ‖x − 0.5‖², in any dimension."""
    offset = np.array(query["x"]) - 0.5
    return {"value": offset @ offset, "subgradient": 2 * offset}


def slowly(handler, seconds):
    def answer(query):
        time.sleep(seconds)
        return handler(query)

    return answer


def failing(handler, fault, *, call, times=None):
    """Answer call number `call` with `fault`: always, or only the first few times that it is asked."""
    failures = []

    def answer(query):
        if query["call"] != call or len(failures) == times:
            return handler(query)
        failures.append(query)
        return fault

    return answer


@dataclass
class Http:
    """A response given in full."""

    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)

    def __call__(self, connection):
        connection.send_response(self.status)
        for name, value in {"Content-Length": len(self.body), **self.headers}.items():
            connection.send_header(name, value)
        connection.end_headers()
        connection.wfile.write(self.body)


class Tickets:
    """Answers these calls, or all, with 202. Polls get the `faults`, then 202 while `held`, and then the reply."""

    def __init__(self, handler, calls=None, held=False):
        self._handler, self._calls, self._replies = handler, calls, {}
        self.held, self.faults = held, []

    def __call__(self, query):
        reply = self._handler(query)
        if callable(reply) or (self._calls is not None and query["call"] not in self._calls):
            return reply
        ticket = uuid.uuid4().hex
        self._replies[ticket] = reply
        return Http(202, headers={"Location": f"?{ticket}"})

    def poll(self, ticket):
        if self.faults:
            return self.faults.pop()
        return Http(202) if self.held else _json_response(self._replies[ticket])


def _json_response(reply):
    return Http(body=json.dumps(reply, default=lambda array: array.tolist()).encode())


def reset(connection):
    connection.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.connection.close()
    connection.close_connection = True


def hang(connection):
    connection.server.closing.wait()
    connection.close_connection = True


def drip(connection):
    """Send a byte now and then, so that no single read ever times out."""
    _stream(connection, b" ", pause=0.02)


def endless(connection):
    _stream(connection, b" " * 65536, pause=0)


def _stream(connection, chunk, pause):
    connection.close_connection = True
    connection.connection.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
    while not connection.server.closing.wait(pause):
        connection.connection.sendall(b"%x\r\n%s\r\n" % (len(chunk), chunk))


@dataclass
class Received:
    method: str
    path: str
    headers: dict
    body: bytes


class _Connection(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = 65536

    def _receive(self):
        """The request's handler and body."""
        raw = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.requests.append(Received(self.command, self.path, headers, raw))
        return self.server.handlers[int(self.path.partition("?")[0].split("/")[1])], raw

    def do_GET(self):
        self._receive()[0].poll(self.path.partition("?")[2])(self)

    def do_DELETE(self):
        self._receive()
        Http(204)(self)

    def do_POST(self):
        handler, raw = self._receive()
        body = json.loads(raw)
        batch = body.pop("queries", None)
        queries = [body] if batch is None else [body | query for query in batch]
        self.server.queries += queries
        replies = [handler(query) for query in queries]
        reply = replies[0] if batch is None else {"answers": replies}
        fault = next(filter(callable, replies), None)
        (fault or _json_response(reply))(self)

    def handle(self):
        with suppress(OSError):
            super().handle()

    def finish(self):
        with suppress(OSError):
            super().finish()

    def log_message(self, *arguments):
        pass


class OracleServer(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, handlers, port, tls):
        super().__init__(("127.0.0.1", port), _Connection)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.handlers = list(handlers)
        self.port = self.server_port
        self.urls = [f"{'https' if tls else 'http'}://127.0.0.1:{self.port}/{i}" for i in range(len(handlers))]
        self.url = self.urls[0]
        self.queries, self.requests, self.connections = [], [], []
        self.closing = threading.Event()

    @property
    def calls(self):
        """The number of each query received, retries included."""
        return [query["call"] for query in self.queries]

    def wait_for_call(self, number, seconds=60):
        deadline = time.monotonic() + seconds
        while max(self.calls, default=0) < number:
            assert time.monotonic() < deadline, f"call {number} never came; got {self.calls}"
            time.sleep(0.005)

    def process_request(self, request, client_address):
        self.connections.append(request)
        super().process_request(request, client_address)

    def drop_connections(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def serving(*handlers, port=0, tls=None):
    """Serve handler i at /i. Pass an earlier server's port to bring it back, or an SSLContext for https."""
    with OracleServer(handlers, port, tls) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
            server.drop_connections()


@contextmanager
def server_process(*command, **options):
    """Run a server, and yield the first line that it prints."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            line = process.stdout.readline().strip()
            assert line, f"{command} printed nothing"
            yield line
        finally:
            process.kill()
