"""The store's promises, with no API or worker in the way."""

import asyncio
import json
import time
from contextlib import closing

import numpy as np
import pytest
from redis import OutOfMemoryError

from service.settings import StartupError
from service.store import journal, leases, server, values
from service.store.errors import NoSuchJob, StaleRequest, Stopped
from service.store.jobs import Jobs, expire_oldest
from service.store.requests import StoredRequest
from service.store.views import NO_PROGRESS
from service.store.writer import Writer
from solvers import Query
from tests.support.service import RedisServer, eventually


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


class Store:
    """One job, and blocking ways to act on it."""

    def __init__(self, redis, run):
        self.run, self.blocking = run, redis.client
        self.redis = server.connect_async(redis.url)
        self.jobs = Jobs(self.redis, "owner", 10, b"{}")
        self.id = run(self.jobs.create(StoredRequest.of({}), "key"))["id"]

    def claim(self):
        turn = int(self.blocking.hget(f"cutplane:job:{self.id}", "turn"))
        return self.run(leases.claim(self.redis, self.id, turn))

    def write(self, lease, *writes):
        with closing(Writer(self.blocking, lease)) as writer:
            for write in writes:
                writer.send(*write)
            writer.settle()

    @property
    def job(self):
        return self.run(self.jobs.view(self.id))

    @property
    def journal(self):
        return self.run(self.jobs.read(self.id, "journal", 0, 100)).entries


@pytest.fixture
def store(redis):
    redis.client.flushall()
    with asyncio.Runner() as loop:
        yield (store := Store(redis, loop.run))
        loop.run(store.redis.aclose())


def advance(calls, status=""):
    return "advance", json.dumps(NO_PROGRESS | {"oracle_calls": calls}), "{}", "", "{}", 1, 0, 0, status, "why"


def test_an_old_epoch_writes_nothing(store):
    old, new = store.claim(), store.claim()
    for write in (("journal", "answer"), advance(1), advance(1, "optimal")):
        with pytest.raises(Stopped):
            store.write(old, write)
    assert (store.journal, store.job["oracle_calls"]) == ([], 0)
    assert store.run(leases.stopped(store.redis, [new, old])) == [1]
    assert store.run(leases.release(store.redis, old)) == "taken"
    assert store.job["status"] == "running"


def test_an_acknowledgement_that_a_freeze_made_stale_is_not_trusted(store):
    with closing(Writer(store.blocking, store.claim())) as writer:
        writer.send(*advance(1))
        eventually(lambda: store.job["oracle_calls"] == 1)
        time.sleep(0.6)
        store.claim()
        with pytest.raises(Stopped):
            writer.settle()


def test_a_write_sent_twice_is_applied_once(store):
    lease = store.claim()
    for _ in range(2):
        store.write(lease, ("journal", "one\ntwo"), advance(2))
    assert store.journal == [b"one", b"two"]
    assert store.run(store.jobs.read(store.id, "events", 0, 0)).total == 3


def test_a_long_journal_is_read_in_bounded_pages_and_replayed_whole(store):
    entries = [
        journal.encode(Query(number, 0, {"x": np.zeros(2)}), {"tag": "x" * (40_000 if number % 2 else 1)})
        for number in range(1, 601)
    ]
    store.write(store.claim(), ("journal", b"\n".join(entries)))
    page = store.run(store.jobs.read(store.id, "journal", 0, 600))
    assert 0 < len(page.entries) < page.total == 600
    calls = journal.replay(store.blocking, "owner", store.id, "journal", 599)
    assert [call.number for call in calls] == list(range(1, 600))


def test_writes_survive_redis_forgetting_the_script(store):
    lease = store.claim()
    store.blocking.script_flush()
    store.write(lease, ("journal", "answer"))
    assert store.journal == [b"answer"]


def test_a_paused_job_takes_an_answer_but_shows_no_change(store):
    lease = store.claim()
    paused = store.run(store.jobs.stop(store.id, "paused"))
    with pytest.raises(Stopped):
        store.write(lease, ("journal", "answer"), advance(1, "optimal"))
    assert (store.journal, store.job) == ([b"answer"], paused)


def test_a_resumed_job_waits_for_the_last_runs_answer(store):
    lease = store.claim()
    store.run(store.jobs.stop(store.id, "paused"))
    store.run(store.jobs.resume(store.id))
    store.blocking.hincrby(f"cutplane:job:{store.id}", "updated_at", 900)  # more time, for a loaded machine

    async def land_during_the_claim():
        claiming = asyncio.create_task(leases.claim(store.redis, store.id, 1))
        await asyncio.sleep(0.05)
        with pytest.raises(Stopped):
            store.write(lease, ("journal", "answer"))
        assert await leases.release(store.redis, lease) == "over"
        return await claiming

    assert store.run(land_during_the_claim()).journal_length == 1
    assert store.run(leases.claim(store.redis, store.id, 0)) is None


def test_a_resume_cannot_overwrite_a_later_ones_changes(store):
    for turn in range(2):
        store.run(store.jobs.stop(store.id, "paused"))
        store.run(store.jobs.resume(store.id, StoredRequest.of({"method": f"method {turn}"}), turn))
    store.run(store.jobs.stop(store.id, "paused"))
    with pytest.raises(StaleRequest):
        store.run(store.jobs.resume(store.id, StoredRequest.of({"method": "stale"}), 0))
    assert store.job["method"] == "method 1"


def test_reach_is_null_until_a_result_states_it(store):
    lease = store.claim()
    assert store.job["reach"] is None
    results = [('{"x": [1]}', None), ('{"x": [1], "reach": 1e6}', 1e6)]
    for count, (_, reach) in enumerate(results, 1):
        store.write(lease, *[("advance", "{}", "", result, "", 0, 0, 0, "", "") for result, _ in results[:count]])
        assert store.job["reach"] == reach


def test_only_crashes_without_progress_add_up(store):
    for _ in range(3 * leases.MOST_CRASHES):
        store.write(store.claim(), ("journal", "answer"))
    for _ in range(3 * leases.MOST_CRASHES):
        assert store.run(leases.release(store.redis, store.claim())) == "over"
    assert [store.claim().crashes for _ in range(leases.MOST_CRASHES - 1)] == list(range(1, leases.MOST_CRASHES))
    assert store.claim() is None and store.job["status"] == "failed"


def test_only_finished_jobs_expire_and_they_leave_nothing_behind(store):
    store.write(store.claim(), ("journal", "answer"), advance(1))
    assert store.run(expire_oldest(store.redis, 0)) is None
    store.run(store.jobs.stop(store.id, "paused"))
    assert store.run(expire_oldest(store.redis, 0)) is None
    store.run(store.jobs.stop(store.id, "cancelled"))
    assert store.run(expire_oldest(store.redis, 3600)) is None
    assert store.run(expire_oldest(store.redis, 0)) == store.id
    with pytest.raises(NoSuchJob):
        store.run(store.jobs.view(store.id))
    assert {key.decode().removeprefix("cutplane:") for key in store.blocking.scan_iter()} == {
        *("format", "submissions", "orders", "statuses", "totals")
    }


def test_a_newer_format_is_left_alone(store, redis):
    server.check(redis.url)
    redis.client.set("cutplane:format", 4)
    with pytest.raises(StartupError, match="upgrade"):
        server.check(redis.url)


@pytest.mark.parametrize(
    ("configuration", "warning"),
    [
        ({}, ""),
        ({"appendonly": "no"}, "appendonly"),
        ({"appendfsync": "everysec"}, "appendfsync"),
        ({"maxmemory": "1gb", "maxmemory_policy": "allkeys-lru"}, "evict"),
    ],
)
def test_a_redis_that_could_lose_jobs_gets_a_warning(tmp_path, caplog, configuration, warning):
    with RedisServer(tmp_path, **configuration) as risky:
        server.check(risky.url)
    assert len(caplog.messages) == bool(warning) and warning in caplog.text


def test_only_answers_are_kept_once_the_store_has_lost_a_write(store):
    with closing(Writer(store.blocking, store.claim())) as writer:
        writer.send("journal", "kept")
        writer.settle()
        writer.send("journal", "lost")
        writer.settle()
        store.blocking.rpop(f"cutplane:job:{store.id}:journal")
        store.blocking.hincrby(f"cutplane:job:{store.id}", "serial", -1)
        writer.send("journal", "in flight")
        writer.send(*advance(3, "optimal"))
        with pytest.raises(Stopped):
            writer.settle()
    assert (store.journal, store.job["status"]) == ([b"kept", b"in flight"], "running")


def test_a_write_is_refused_if_the_store_has_lost_a_takers_answer(store):
    with closing(Writer(store.blocking, store.claim())) as writer:
        writer.calls_relied_on = 1
        writer.send(*advance(1, "optimal"))
        with pytest.raises(Stopped):
            writer.settle()
    assert store.job["status"] == "running"


def test_a_claim_that_the_store_has_lost_shares_no_epoch_with_the_next(store):
    lost = store.claim()
    store.blocking.hset(f"cutplane:job:{store.id}", "epoch", 0)
    time.sleep(0.002)
    store.claim()
    with pytest.raises(Stopped):
        store.write(lost, ("journal", "answer"))


def test_a_warm_start_is_copied_whole_or_leaves_nothing(store):
    entries = [b"%d %s" % (number, b"x" * 20_000) for number in range(600)]
    store.write(store.claim(), ("journal", b"\n".join(entries)))
    warm, keys = {"warm_start": store.id}, set(store.blocking.keys())
    store.blocking.config_set("maxmemory", store.blocking.info()["used_memory"] + 6 * 2**20)
    try:
        with pytest.raises(OutOfMemoryError):  # which a single script would not have noticed
            store.run(store.jobs.create(StoredRequest.of(warm), "warm"))
    finally:
        store.blocking.config_set("maxmemory", 0)
    assert set(store.blocking.keys()) == keys

    [heir] = {store.run(store.jobs.create(StoredRequest.of(warm), "warm"))["id"] for _ in range(2)}
    [copy] = store.blocking.keys("*:inherited")
    assert heir.encode() in copy and store.blocking.lrange(copy, 0, -1) == entries and store.blocking.ttl(copy) == -1


def test_a_write_whose_pieces_were_lost_is_staged_again(store, monkeypatch):
    entries = [journal.encode(Query(number, 0, {}), {"tag": "x" * values.PIECE_BYTES}) for number in (1, 2)]
    lines, value = values.for_entries(entries)
    losses = []

    def stage_and_lose(writer, stage=Writer._stage):
        stage(writer)
        if not losses:
            losses.append(store.blocking.delete(f"cutplane:job:{store.id}:value:{value.name}"))

    monkeypatch.setattr(Writer, "_stage", stage_and_lose)
    with closing(Writer(store.blocking, store.claim())) as writer:
        writer.send("journal", lines, staged=value)
    assert losses == [1] and store.journal == entries


def test_only_the_latest_large_snapshot_is_kept(store):
    with closing(Writer(store.blocking, store.claim())) as writer:
        for letter in b"ab":
            stored, value = values.for_text(bytes([letter]) * (values.PIECE_BYTES + 1))
            writer.send("advance", "{}", stored, "", "", 0, 0, 0, "", "", staged=value)
    assert store.run(store.jobs.contents(store.id, with_snapshot=True)).snapshot == value.data
    [key] = store.blocking.keys("*:value:*")
    assert store.blocking.ttl(key) == -1


def test_cursors_count_only_their_owners_jobs_and_go_on_from_released_ones(store):
    def cursor_after_another_job(jobs):
        store.run(jobs.create(StoredRequest.of({})))
        return store.run(jobs.newest(set(), None, 1))[1]

    other = Jobs(store.redis, "other", 10, b"{}")
    assert [cursor_after_another_job(jobs) for jobs in (other, other, other, store.jobs)] == [None, "2", "3", "2"]
    store.blocking.zadd("cutplane:jobs:owner", {store.id: 70})  # as the shared counter left it
    assert cursor_after_another_job(store.jobs) == "71"
    assert store.run(store.jobs.newest(set(), 71, 1))[0][0]["id"] == store.id


def test_a_search_pages_through_every_match_among_many_jobs(store):
    jobs = Jobs(store.redis, "searcher", 2000, b"{}")
    names = [f"Straße {number}" if number % 100 == 0 else None for number in range(1100)]
    ids = [store.run(jobs.create(StoredRequest.of({"name": name})))["id"] for name in names]
    store.run(store.jobs.create(StoredRequest.of({"name": "Straße of another owner"})))

    def search(text, statuses=(), cursor=None):
        views, following = store.run(jobs.search(text, set(statuses), cursor, 4))
        return [view["id"] for view in views] + (search(text, statuses, int(following)) if following else [])

    assert search("STRASSE") == ids[::100][::-1]
    assert search(ids[1][:12].upper()) == [ids[1]]
    assert search(ids[1][12:]) == search(".*") == search("null") == []
    store.run(jobs.stop(ids[300], "paused"))
    assert search("straße", ["paused"]) == [ids[300]]
    assert search("straße", ["paused", "queued"]) == search("straße")


def test_answers_add_to_their_oracles_totals(store):
    def lines(oracle, *numbers):
        return b"\n".join(journal.encode(Query(number, oracle, {}), {}) for number in numbers)

    writes = [(lines(10, 1, 2), "", 1_500_000), (lines(2, 3),), (lines(10, 4), "", 250_000)]
    store.write(store.claim(), *(("journal", *write) for write in writes))
    assert store.run(store.jobs.oracle_totals(store.id)) == [
        {"oracle": 2, "calls": 1, "seconds": None},
        {"oracle": 10, "calls": 3, "seconds": 1.75},
    ]
    store.run(store.jobs.delete(store.id))
    assert store.blocking.keys(f"*{store.id}*") == []
