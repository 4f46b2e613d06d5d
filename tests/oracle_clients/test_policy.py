"""The policy as a function. Nothing here looks a name up or opens a connection."""

import pytest

from oracle_clients import AddressPolicy, Forbidden

NEVER = [
    "169.254.169.254",
    "169.254.169.254.",
    "2852039166",
    "0xa9.0xfe.0xa9.0xfe",
    "0251.0376.43518",
    "100.100.100.200",
    "168.63.129.16",
    "224.0.0.1",
    "255.255.255.255",
    "[fe80::1]",
    "[fd00:ec2::254]",
    "[::ffff:169.254.169.254]",
    "[::ffff:a9fe:a9fe]",
    "[::a9fe:a9fe]",
    "[64:ff9b::a9fe:a9fe]",
    "[2002:a9fe:a9fe::]",
    "Metadata.Google.Internal.",
]
PRIVATE = [
    "localhost",
    "app.localhost",
    "127.0.0.1",
    "127.1",
    "2130706433",
    "0.0.0.0",
    "10.1.2.3",
    "172.16.0.1",
    "192.168.0.1",
    "100.64.0.1",
    "[::1]",
    "[::]",
    "[fc00::1]",
    "[fec0::1]",
    "[::ffff:10.0.0.1]",
    "[64:ff9b::7f00:1]",
]


def policy(allow_private=False, allowed=(), **names):
    return AddressPolicy(allow_private, allowed, resolver=lambda host: names[host.split(".")[0]])


@pytest.mark.parametrize("host", NEVER)
def test_some_addresses_are_never_called(host):
    with pytest.raises(Forbidden, match="never called"):
        policy(True, ["0.0.0.0/0", "::/0"]).check_url(f"http://{host}/")


@pytest.mark.parametrize("host", PRIVATE)
def test_private_addresses_need_permission(host):
    policy(True).check_url(f"http://{host}/")
    with pytest.raises(Forbidden, match="CUTPLANE_ALLOWED_ORACLES"):
        policy(False).check_url(f"http://{host}/")


def test_only_http_is_called():
    with pytest.raises(Forbidden, match="only http"):
        policy(True).check_url("ftp://files.test/")


def test_a_name_is_judged_by_its_addresses_when_it_is_called():
    strict = policy(public=["8.8.8.8"], mixed=["10.0.0.1", "8.8.8.8"], inner=["10.0.0.1"], rebound=["169.254.169.254"])
    strict.check_url("https://unresolved.test/")
    assert strict.addresses("public.test") == strict.addresses("mixed.test") == ["8.8.8.8"]
    for host in ("inner.test", "rebound.test"):
        with pytest.raises(Forbidden):
            strict.addresses(host)


def test_the_allow_list_opens_only_what_it_names():
    inner = ["10.2.0.1"]
    listed = policy(
        allowed=["10.1.0.0/16", "Oracle", "*.team.test"], oracle=inner, a=inner, steam=inner, b=["169.254.169.254"]
    )
    assert listed.addresses("10.1.2.3") == ["10.1.2.3"]
    assert listed.addresses("oracle") == listed.addresses("a.team.test") == inner
    for host in ("10.2.0.1", "steam.test", "oracle.elsewhere.test", "b.team.test"):
        with pytest.raises(Forbidden):
            listed.addresses(host)


def test_a_mistyped_allow_list_is_refused():
    with pytest.raises(ValueError, match="not a network"):
        AddressPolicy(False, ["10.0.0.0/33"])
