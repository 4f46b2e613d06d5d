"""The kit's oracles at work: in this process, or in real ones that note each call and hold some until told."""

import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import cutplane
from tests.support.service import eventually
from tests.support.shell import ROOT, background, environment

_MODULE = """
import pathlib, time
import cutplane
from tests.support import jobs

here = pathlib.Path(__file__).parent

@cutplane.oracle("separation")
def egg(x, call):
    with (here / "computed").open("a") as log:
        print(call, file=log)
    while (here / f"hold-{call}").exists():
        time.sleep(0.01)
    return jobs.egg({"x": x})
"""


@contextmanager
def working(service, queue, *oracles):
    until = threading.Event()
    with cutplane.Client(service.url) as client, ThreadPoolExecutor() as threads:
        work = threads.submit(client.work, *oracles, queue=queue, until=until)
        try:
            yield
        finally:
            until.set()
            work.result()


class KitEgg:
    """The egg's oracle, as a module for `cutplane oracle serve` and `cutplane oracle work`."""

    def __init__(self, directory, *held):
        self._directory = Path(directory)
        (self._directory / "team.py").write_text(_MODULE)
        (self._directory / "computed").touch()
        for call in held:
            (self._directory / f"hold-{call}").touch()

    @property
    def computed(self):
        return list(map(int, (self._directory / "computed").read_text().split()))

    @property
    def repeats(self):
        return [call for call, count in Counter(self.computed).items() if count > 1]

    def await_call(self, call):
        eventually(lambda: call in self.computed)

    def release(self, call):
        (self._directory / f"hold-{call}").unlink()

    @contextmanager
    def command(self, verb, *options, **variables):
        """Yields the process, and the last word of the line that it starts with."""
        words = [sys.executable, "-m", "service", "oracle", verb, f"{self._directory}/team.py:egg", *options]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with background(words, cwd=ROOT, env=environment(**variables), **streams) as process:
            yield process, process.stdout.readline().split()[-1]
