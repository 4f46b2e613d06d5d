"""The signing key of a secret: the reference's table, the code and the Node.js example must agree."""

import base64
import hmac
import os
import re

import httpx
import pytest

import cutplane
from cutplane.protocol.signing import secret_warning, signature_headers, signer
from tests.support.jobs import egg, egg_job
from tests.support.oracles import server_process, serving
from tests.support.programs import require
from tests.support.shell import ROOT

REFERENCE = (ROOT / "docs/reference/protocol.md").read_text()
KEYS = re.findall(r"^\| `(\S+)` \| `([0-9a-f]+)` \| (Yes|No) \|", REFERENCE, re.MULTILINE)


@pytest.mark.parametrize(("secret", "key", "warned"), KEYS)
def test_the_documented_key_signs_and_node_accepts_it(secret, key, warned):
    body = b'{"x": [0]}'
    headers = signature_headers(signer(secret), "id", body)
    digest = hmac.digest(bytes.fromhex(key), b"id.%s.%s" % (headers["webhook-timestamp"].encode(), body), "sha256")
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"
    assert bool(secret_warning(secret)) == (warned == "Yes")
    script, variables = ROOT / "examples/node/oracle.mjs", os.environ | {"ORACLE_SECRET": secret}
    with server_process(require("node"), script, "0", env=variables) as line:
        assert httpx.post(f"{line.split()[-1]}/ball", content=body, headers=headers, trust_env=False).is_success


def test_the_job_and_the_kit_warn_of_a_secret_that_loses_characters(service, caplog):
    secret = next(secret for secret, _, warned in KEYS if warned == "Yes")
    with serving(egg) as oracle:
        job = service.solve(egg_job(oracle.url, {"secret": secret}, stop={"max_oracle_calls": 2}))
    cutplane.oracle_app({}, secret)
    for warning in (job["warnings"][-1], caplog.text):
        assert "not clean base64" in warning and secret not in warning
