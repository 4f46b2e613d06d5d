"""nginx in front of a service, as the deployment guide configures it."""

import re
import subprocess
from contextlib import contextmanager, suppress

import httpx

from tests.support.programs import require
from tests.support.service import PATIENCE, eventually, free_port
from tests.support.shell import ROOT

GUIDE = (ROOT / "docs/guides/deploy.md").read_text()
_CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    gzip on; gzip_types *; gzip_min_length 0;
    server { listen 127.0.0.1:%d; %s }
}
"""


@contextmanager
def behind_nginx(service, folder):
    """Yields a client of the proxy, which is left to buffer and compress."""
    location = re.search(r"```nginx\n(.*?)```", GUIDE, re.DOTALL)[1]
    location = re.sub(r"proxy_pass \S+;", f"proxy_pass {service.url};", location)
    (folder / "nginx.conf").write_text(_CONFIGURATION % (port := free_port(), location))
    proxied = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False)

    def answers():
        with suppress(httpx.TransportError):
            return proxied.get("/healthz").is_success

    with subprocess.Popen([require("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as nginx, proxied:
        try:
            eventually(answers)
            yield proxied
        finally:
            nginx.terminate()
