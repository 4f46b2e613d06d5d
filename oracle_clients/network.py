"""How oracles are reached from here: the operator's certificates and proxy. The environment's proxies play no part."""

import os
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from ipaddress import ip_address
from pathlib import Path
from typing import Self

import httpx

from oracle_clients.policy import HostList

File = str | Path | None


@dataclass(frozen=True)
class Network:
    ca_file: File = None
    client_cert_file: File = None
    client_key_file: File = None
    proxy: str = field(default="", repr=False)
    unproxied: tuple[str, ...] = ()

    @classmethod
    def from_environment(cls, ca_file: File) -> Self:
        """What a worker with these variables would use, for the doctor, whose install may lack the service."""
        cert_file, key_file, proxy, unproxied = (
            os.environ.get(f"CUTPLANE_{name}", "")
            for name in ("CLIENT_CERT_FILE", "CLIENT_KEY_FILE", "ORACLE_PROXY", "UNPROXIED_ORACLES")
        )
        entries = tuple(unproxied.replace(",", " ").split())
        HostList(entries)
        if proxy:
            read_proxy(proxy)
        return cls(ca_file, cert_file or None, key_file or None, proxy, entries)

    def tls(self) -> ssl.SSLContext:
        return _tls(self.ca_file, self.client_cert_file, self.client_key_file)

    def proxy_for(self, host: str, address: str) -> httpx.Proxy | None:
        is_direct = not self.proxy or HostList(self.unproxied).includes(host, ip_address(address))
        return None if is_direct else read_proxy(self.proxy)


DIRECT = Network()


def read_proxy(url: str) -> httpx.Proxy:
    """The error does not quote the URL, which may hold a password."""
    with suppress(httpx.InvalidURL, ValueError):
        proxy = httpx.Proxy(url)
        if proxy.url.scheme == "http" and proxy.url.host and (proxy.url.port or 0) < 2**16:
            return proxy
    raise ValueError("CUTPLANE_ORACLE_PROXY must be written as http://[user:password@]host:port")


@cache
def _tls(ca_file: File, client_cert_file: File, client_key_file: File) -> ssl.SSLContext:
    """It trusts the public authorities, the system's, and a private one. Loading them is slow, so jobs share it."""
    context = httpx.create_ssl_context(trust_env=False)
    context.load_default_certs()
    if ca_file:
        context.load_verify_locations(ca_file)
    if client_cert_file:
        context.load_cert_chain(client_cert_file, client_key_file, password="")  # or OpenSSL would prompt for one
    return context
