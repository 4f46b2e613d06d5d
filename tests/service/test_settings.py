from pathlib import Path

import pytest
from pydantic import ValidationError

from service.settings import Settings


@pytest.mark.parametrize(
    ("fields", "allowed"),
    [
        ({}, True),
        ({"host": "::1"}, True),
        ({"host": "localhost"}, True),
        ({"host": "0.0.0.0"}, False),
        ({"host": "solver.internal"}, False),
        ({"host": "0.0.0.0", "allow_private_oracles": True}, True),
        ({"allow_private_oracles": False}, False),
    ],
)
def test_private_oracles_are_allowed_by_default_only_on_loopback(fields, allowed):
    assert Settings(**fields).private_oracles_allowed is allowed


def test_lists_are_comma_separated_and_empty_means_unset(monkeypatch):
    monkeypatch.setenv("CUTPLANE_CORS_ORIGINS", "https://A.example/, http://b.example:8080,")
    monkeypatch.setenv("CUTPLANE_PORT", "")
    assert Settings().cors_origins == ["https://a.example", "http://b.example:8080"]
    assert Settings().port == 8000


@pytest.mark.parametrize(
    "fields",
    [
        {"redis_url": ":hush@host:6379"},
        {"api_keys": "hush,team:"},
        {"cors_origins": "a.example"},
        {"allowed_oracles": "a/b"},
        {"unproxied_oracles": "a/b"},
        {"oracle_proxy": "socks5://ann:hush@proxy.test:1080"},
        {"oracle_proxy": "ann:hush@proxy.test:3128"},
        {"oracle_proxy": "http://ann:hush@proxy.test:port"},
        {"replicas": -1},
    ],
)
def test_a_bad_value_is_refused_without_quoting_secrets(fields):
    with pytest.raises(ValidationError, match=next(iter(fields))) as refusal:
        Settings(**fields)
    assert "hush" not in str(refusal.value)


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs/reference/settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`CUTPLANE_{name.upper()}`" not in page] == []


def test_the_port_that_kubernetes_sets_for_a_service_is_ignored(monkeypatch):
    monkeypatch.setenv("CUTPLANE_PORT", "tcp://10.96.0.7:80")
    assert (Settings().port, Settings(port=81).port) == (8000, 81)
