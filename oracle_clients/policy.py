"""Which addresses the service may call on a caller's behalf."""

import re
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

import httpx

from oracle_clients.errors import Forbidden

Address = IPv4Address | IPv6Address

_NEVER = [
    ip_network(network)
    for network in (
        "169.254.0.0/16",  # link-local, and most clouds' metadata
        "fe80::/10",
        "fd00:ec2::/32",  # AWS
        "fd20:ce::254",  # Google Cloud
        "100.100.100.200",  # Alibaba Cloud
        "168.63.129.16",  # Azure
        "192.0.0.0/24",  # protocol assignments, and Oracle Cloud
        "224.0.0.0/3",  # multicast, reserved and broadcast
        "ff00::/8",
    )
]
_METADATA_HOSTS = ("metadata.google.internal", "metadata.goog")
# Mapped, translated, compatible and NAT64 addresses end in the IPv4 address that they lead to.
_ENDS_IN_IPV4 = [IPv6Network(network) for network in ("::ffff:0:0/96", "::ffff:0:0:0/96", "::/96", "64:ff9b::/96")]
_LOCAL_NAT64 = IPv6Network("64:ff9b:1::/48")
_HOST_PATTERN = re.compile(r"(\*\.)?[\w-]+(\.[\w-]+)*")


def resolve(host: str) -> list[str]:
    return [str(info[4][0]) for info in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


class HostList:
    """Networks (10.1.0.0/16), addresses, host names and *.domains."""

    def __init__(self, entries: Sequence[str]) -> None:
        self._networks: list[IPv4Network | IPv6Network] = []
        self._hosts: list[str] = []
        for entry in entries:
            try:
                self._networks.append(ip_network(entry.strip(), strict=False))
            except ValueError:
                if not _HOST_PATTERN.fullmatch(host := _normal(entry.strip())):
                    raise ValueError(f"{entry!r} is not a network, an address, a host name or *.domain") from None
                self._hosts.append(host)

    def includes(self, host: str, address: Address) -> bool:
        """Whether the host's name is listed, or this address of it."""
        host = _normal(host)
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        by_name = any(host.endswith(entry[1:]) if entry.startswith("*") else host == entry for entry in self._hosts)
        return by_name or any(address in network for network in self._networks)


class AddressPolicy:
    """Public addresses always; link-local and metadata addresses never; private ones if all are allowed, or listed."""

    def __init__(
        self, allow_private: bool, allowed: Sequence[str] = (), resolver: Callable[[str], list[str]] = resolve
    ) -> None:
        self._allow_private = allow_private
        self._allowed = HostList(allowed)
        self._resolver = resolver

    def check_url(self, url: str) -> None:
        """Raise Forbidden if the URL alone, with no look-up, shows that it may not be called."""
        parts = httpx.URL(url)
        if parts.scheme not in ("http", "https"):
            raise Forbidden("only http and https URLs are called")
        host = _normal(parts.raw_host.decode())
        if host in _METADATA_HOSTS:
            raise Forbidden(f"{host} is a metadata service, which is never called")
        if host == "localhost" or host.endswith(".localhost"):
            self._permitted(host, [ip_address("127.0.0.1"), ip_address("::1")])
        elif address := _literal(host):
            self._permitted(host, [address])

    def addresses(self, host: str) -> list[str]:
        """Look the host up, and return those of its addresses that may be called. Connect only to these."""
        literal = _literal(_normal(host))
        found = [literal] if literal else [ip_address(address) for address in self._resolver(host)]
        return [str(address) for address in self._permitted(_normal(host), list(dict.fromkeys(found)))]

    def _permitted(self, host: str, addresses: list[Address]) -> list[Address]:
        if any(_is_never_called(address) for address in addresses):
            raise Forbidden(f"{host} is a link-local, metadata or reserved address, which is never called")
        if self._allow_private:
            return addresses
        permitted = [address for address in addresses if _is_public(address) or self._allowed.includes(host, address)]
        if not permitted:
            raise Forbidden(
                f"{host} is a loopback or private address, which is not allowed here; "
                "give the oracle a `queue`, or have the service's operator add it to CUTPLANE_ALLOWED_ORACLES"
            )
        return permitted


def _normal(host: str) -> str:
    return host.lower().removesuffix(".")


def _literal(host: str) -> Address | None:
    """The address that the host spells, if it does, in old forms such as 0x7f.1 and 2130706433 too."""
    with suppress(ValueError):
        return ip_address(host)
    with suppress(OSError):
        return IPv4Address(socket.inet_aton(host))
    return None


def _destination(address: Address) -> Address:
    """The IPv4 address inside an IPv6 address that carries one; else the address itself."""
    if isinstance(address, IPv4Address) or address.is_loopback:
        return address
    if any(address in network for network in (*_ENDS_IN_IPV4, _LOCAL_NAT64)):
        return IPv4Address(address.packed[-4:])
    return address.sixtofour or (address.teredo[1] if address.teredo else address)


def _is_never_called(address: Address) -> bool:
    destination = _destination(address)
    return any(destination in network for network in _NEVER)


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address) and (address.is_site_local or address in _LOCAL_NAT64):
        return False
    return _destination(address).is_global
