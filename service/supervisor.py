"""What `cutplane serve` and `cutplane worker` do: start the processes, keep them alive, and stop them in order."""

import logging
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from service import logs
from service.embedded import EmbeddedRedis
from service.settings import Settings, StartupError
from service.store import server

log = logging.getLogger(__name__)

# A worker runs many jobs on one core, so more threads inside BLAS would only spin.
_ONE_BLAS_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
_POLL_SECONDS = 0.1
_SHUTDOWN_POLL_SECONDS = 0.02
_RESTART_SECONDS = 1  # the least time between two starts of a worker
_EXIT_SECONDS = 4  # for a worker's process to exit, after its own time for shutting down
_MOST_OPEN_FILES = 65_536


def serve(settings: Settings) -> None:
    """Run the API in this process, beside its workers, until SIGINT or SIGTERM."""
    if not (settings.on_loopback or settings.api_keys or settings.allow_anonymous):
        raise StartupError(
            f"refusing to listen on {settings.host} without API keys, as anyone who can reach it could run jobs: "
            "set CUTPLANE_API_KEYS, or pass --allow-anonymous if you trust everyone on the network"
        )
    if settings.replicas and not settings.redis_url:
        raise StartupError("the embedded Redis has no replicas: set CUTPLANE_REDIS_URL, or unset CUTPLANE_REPLICAS")
    with _listen(settings) as listener, _processes(settings) as (settings, stopping):
        from service.api.server import run_api  # slow to import, so the workers get a head start

        run_api(settings, listener, stopping)


def work(settings: Settings) -> None:
    """Run workers alone until SIGINT or SIGTERM."""
    if not settings.redis_url:
        raise StartupError("workers need the Redis that the API uses: pass --redis-url or set CUTPLANE_REDIS_URL")
    if not settings.workers:
        raise StartupError("--workers must be at least 1")
    with _processes(settings) as (_, stopping):
        while not stopping.is_set():  # `wait` holds a lock that the signal's handler needs
            time.sleep(_POLL_SECONDS)


def _listen(settings: Settings) -> socket.socket:
    """A socket that is bound now, to fail early, and accepts connections once the API is ready."""
    try:
        # For a name such as localhost, IPv4 sorts first.
        family, kind, protocol, _, address = min(
            socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        )
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        raise StartupError(
            f"cannot listen on {settings.host} port {settings.port} ({error.strerror}): choose another --host or --port"
        ) from None
    return listener


@contextmanager
def _processes(settings: Settings) -> Iterator[tuple[Settings, threading.Event]]:
    """Keep Redis and the workers running. Yields the settings, now with a Redis URL, and the signal to stop."""
    logs.configure(settings)
    _check_certificates(settings)
    os.environ.update(_ONE_BLAS_THREAD)
    os.environ.setdefault("PY_KEY_VALUE_DISABLE_BEARTYPE", "true")  # a third of pydocket's import, for a part we skip
    _allow_many_sockets()
    stopping = threading.Event()
    stop_signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # it is ignored under nohup
        stop_signals.append(signal.SIGHUP)
    for number in stop_signals:
        signal.signal(number, lambda *_: stopping.set())
    with ExitStack() as stack:
        redis = None if settings.redis_url else stack.enter_context(EmbeddedRedis(settings.data_dir))
        if redis:
            settings = settings.model_copy(update={"redis_url": redis.url})
        server.check(settings.redis_url)
        supervisor = threading.Thread(target=_supervise, args=(settings, redis, stopping))
        supervisor.start()
        stack.callback(supervisor.join)
        stack.callback(stopping.set)
        yield settings, stopping


def _check_certificates(settings: Settings) -> None:
    """Load them now, rather than fail each job that has an https oracle."""
    if settings.client_key_file and not settings.client_cert_file:
        raise StartupError("CUTPLANE_CLIENT_KEY_FILE needs its certificate: set CUTPLANE_CLIENT_CERT_FILE")
    try:
        if settings.ca_file or settings.client_cert_file:
            settings.network.tls()
    except OSError as error:
        raise StartupError(
            f"cannot load the certificates ({error}): CUTPLANE_CA_FILE and CUTPLANE_CLIENT_CERT_FILE must be PEM "
            "files, and the client's own key, with no password, must be in its file or in CUTPLANE_CLIENT_KEY_FILE"
        ) from None


def _allow_many_sockets() -> None:
    """Every stream and every running job holds some, and the usual limit is 1,024 or fewer."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _MOST_OPEN_FILES)), hard))


def _supervise(settings: Settings, redis: EmbeddedRedis | None, stopping: threading.Event) -> None:
    """Restart any process that exits, until `stopping` is set. Then stop the workers."""
    workers = [_Worker(settings) for _ in range(settings.workers)]
    while not stopping.wait(_POLL_SECONDS):
        for worker in workers:
            worker.restart_if_dead()
        if redis:
            redis.restart_if_dead()

    for worker in workers:
        worker.ask_to_stop()
    deadline = time.monotonic() + settings.shutdown_seconds + _EXIT_SECONDS
    while any(worker.alive for worker in workers) and time.monotonic() < deadline:
        if redis:  # a SIGTERM to the whole group stops it before the workers have handed their jobs back
            redis.restart_if_dead()
        time.sleep(_SHUTDOWN_POLL_SECONDS)
    for worker in workers:
        worker.kill()


class _Worker:
    """A worker process. It stops when its standard input closes, so it cannot outlive us however we die."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def restart_if_dead(self) -> None:
        if not self.alive and time.monotonic() - self._started_at > _RESTART_SECONDS:
            log.warning("worker %d exited with code %d; starting another", self._process.pid, self._process.returncode)
            self.ask_to_stop()
            self._start()

    def ask_to_stop(self) -> None:
        os.close(self._stdin)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        read_end, self._stdin = os.pipe()
        # -P keeps a folder called `service` in the working directory from shadowing ours.
        self._process = subprocess.Popen([sys.executable, "-P", "-m", "service.worker"], stdin=read_end)
        self._started_at = time.monotonic()
        os.close(read_end)
        with suppress(BrokenPipeError):  # through the pipe, because anyone can read a command line
            os.write(self._stdin, self._settings.model_dump_json(exclude={"api_keys"}).encode() + b"\n")
