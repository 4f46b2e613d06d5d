import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: tests run side by side

import pytest

pytest.register_assert_rewrite("tests.support")

# A shell ignores SIGINT in what it starts in the background, and the tests' children would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service with default settings and one worker, shared by the tests that only use it."""
    from tests.support.service import Service

    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running
