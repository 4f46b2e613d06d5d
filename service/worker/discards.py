"""Tell oracles which tickets are no longer wanted. Workers do it, since an API process may not reach the oracles."""

import threading
from contextlib import closing

from redis.asyncio import Redis

from oracle_clients import OracleClient
from service.settings import Settings
from service.store.calls import Discard, pop_discards
from service.worker.callers import address_policy

_MOST_AT_ONCE = 32


async def discard_tickets(redis: Redis, settings: Settings) -> None:
    for discard in await pop_discards(redis, _MOST_AT_ONCE):
        threading.Thread(target=_discard, args=(discard, settings), name="discard-ticket", daemon=True).start()


def _discard(discard: Discard, settings: Settings) -> None:
    call, policy = discard.call, address_policy(discard.policy, settings)
    with closing(OracleClient(call.oracle, call.name, 0, discard.job_id, policy, network=settings.network)) as client:
        client.discard(call.number, call.queries[-1].number, call.ticket or "")
