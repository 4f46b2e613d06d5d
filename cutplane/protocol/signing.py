"""Sign and verify calls by the Standard Webhooks scheme."""

import base64
import re
from contextlib import suppress
from datetime import UTC, datetime

from standardwebhooks.webhooks import EmptyWebhookSecretError, Webhook


def signer(secret: str) -> Webhook:
    """The scheme's secrets are base64, usually after `whsec_`. Text that it can't decode is the key as it stands."""
    try:
        return Webhook(secret)
    except (EmptyWebhookSecretError, ValueError):
        return Webhook(secret.encode())


def secret_warning(secret: str) -> str | None:
    """The scheme's Python library skips what isn't base64. Signatures in use depend on that, so we can only warn."""
    text = secret.removeprefix("whsec_")
    with suppress(ValueError):
        if not re.fullmatch("[A-Za-z0-9+/]*=*", text) and base64.b64decode(text + "=="):
            return (
                "its `secret` is not clean base64, so some of its characters are left out of the signing key, and "
                "other libraries may disagree on which. Make one with `echo whsec_$(openssl rand -base64 32)`."
            )
    return None


def signature_headers(webhook: Webhook, message_id: str, body: bytes) -> dict[str, str]:
    now = datetime.now(UTC)
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": webhook.sign(message_id, now, body.decode()),
    }
