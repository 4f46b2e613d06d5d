"""Slow and repeated calls to the kit's app."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

import httpx
import pytest

from cutplane.kit import TryLater, app, hosted, oracle, tickets, unfetched
from cutplane.kit.results import Answered
from tests.support.service import PATIENCE, eventually

CALL = {"job_id": "job", "call": 1, "x": [2]}
PREFER = {"Prefer": "respond-async"}


@pytest.fixture
def http(monkeypatch):
    monkeypatch.setattr(app, "TICKET_SECONDS", 0.05)
    with httpx.Client(trust_env=False, timeout=PATIENCE) as client:
        yield client


class Slow:
    def __init__(self, *results):
        self.computed, self.released, self._results = [], threading.Event(), list(results)

    def __call__(self, x):
        self.computed.append(x[0])
        self.released.wait(PATIENCE)
        result = self._results.pop(0) if self._results else x[0]
        if isinstance(result, Exception):
            raise result
        return result


def ticket_for(http, url, call=CALL):
    reply = http.post(url, json=call, headers=PREFER)
    assert reply.status_code == 202
    return httpx.URL(url).join(reply.headers["Location"])


def outcome(http, ticket):
    return eventually(lambda: (reply := http.get(ticket)).status_code != 202 and reply)


def test_a_slow_call_becomes_a_ticket_and_every_repeat_joins_it(http):
    with hosted(oracle("evaluation")(slow := Slow())) as [url], ThreadPoolExecutor() as threads:
        url += "?gateway=key"
        released_service = threads.submit(http.post, url, json=CALL)
        ticket = ticket_for(http, url)
        assert ticket == ticket_for(http, url) and ticket.params["gateway"] == "key"
        assert http.get(ticket).status_code == 202
        slow.released.set()
        replies = [released_service.result(), http.get(ticket), http.post(url, json=CALL)]
        assert [reply.json() for reply in replies] == [{"value": 2}] * 3 and slow.computed == [2]
        assert http.post(url, json=CALL | {"x": [3]}).json() == {"value": 3}
        assert http.get(ticket.copy_set_param("cutplane_ticket", "0")).status_code == 404


@pytest.mark.parametrize(("result", "status"), [(KeyError(), 422), (TryLater(), 503), ({"valeu": 2}, 200)])
def test_a_call_that_ended_badly_is_computed_again(http, result, status):
    with hosted(oracle("evaluation")(slow := Slow(result))) as [url]:
        ticket = ticket_for(http, url)
        slow.released.set()
        assert outcome(http, ticket).status_code == status
        assert http.post(url, json=CALL).json() == {"value": 2}


def test_deleting_a_ticket_drops_a_call_that_has_not_begun(http):
    with hosted(oracle("evaluation")(slow := Slow())) as [url]:
        begun, waiting = ticket_for(http, url), ticket_for(http, url, CALL | {"x": [3]})
        eventually(lambda: slow.computed)
        for ticket in (begun, waiting):
            assert (http.delete(ticket).status_code, http.get(ticket).status_code) == (204, 404)
        slow.released.set()
        assert [http.post(url, json=CALL | {"x": [x]}).json()["value"] for x in (2, 4)] == [2, 4]
    assert slow.computed == [2, 4]


def test_a_ticket_needs_the_signature_too(http):
    with hosted(oracle("evaluation")(sum), secret="hush") as [url]:
        assert http.get(url, params={"cutplane_ticket": "0"}).status_code == 401


def test_memory_is_bounded_and_quick_calls_do_not_displace_a_slow_one(monkeypatch):
    def finish(ticket, size, seconds=0):
        entry = calls.join_or_start(ticket, Future, bool)
        entry.started -= seconds
        entry.future.set_result(Answered(b"0" * size))
        calls.fetch(ticket, entry)

    monkeypatch.setattr(tickets, "MOST_BYTES", 100)
    monkeypatch.setattr(tickets, "MOST_CALLS", 5)
    calls = tickets.RecentCalls()
    finish("slow", 1000, seconds=3600)
    for size, kept in ((40, 2), (1, 5)):
        names = [f"{size}-{number}" for number in range(20)]
        for name in names:
            finish(name, size)
        assert [name for name in names if calls.find(name)] == names[-kept:]
    assert calls.find("slow")


@pytest.fixture
def little_memory(monkeypatch):
    """Room for one reply of each sort."""
    monkeypatch.setattr(tickets, "MOST_BYTES", 1)
    monkeypatch.setattr(unfetched, "MOST_BYTES_IN_MEMORY", 1)


def test_no_reply_is_dropped_before_it_is_fetched(http, little_memory):
    with hosted(oracle("evaluation")(slow := Slow())) as [url]:
        waiting = [ticket_for(http, url, CALL | {"x": [x]}) for x in (1, 2, 3)]
        with pytest.raises(httpx.ReadTimeout):
            http.post(url, json=CALL | {"x": [4]}, timeout=0.05)
        ticket_for(http, url, CALL | {"x": [5]})  # by now, the app has seen that caller leave
        slow.released.set()
        for x in (6, 7):
            http.post(url, json=CALL | {"x": [x]})
        assert [http.get(ticket).json()["value"] for ticket in waiting] == [1, 2, 3]
        assert http.post(url, json=CALL | {"x": [4]}).json() == {"value": 4}
    assert slow.computed == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("method", ["GET", "DELETE"])
def test_a_job_waits_until_there_is_room_for_its_reply(http, service, monkeypatch, method):
    monkeypatch.setattr(unfetched, "MOST_REPLIES", 1)
    with hosted(oracle("evaluation")(slow := Slow())) as [url]:
        ticket = ticket_for(http, url)
        slow.released.set()
        eventually(lambda: http.post(url, json={"x": [0]}).status_code == 503)
        problem = {"dimension": 1, "lower": 0, "upper": 1}
        job_id = service.submit({"problem": problem, "oracles": [{"kind": "evaluation", "url": url}]})
        eventually(lambda: any("no room" in str(call["last_error"]) for call in service.job(job_id)["waiting_for"]))
        assert http.request(method, ticket).is_success
        assert service.finish(job_id)["status"] == "optimal"


def test_a_full_disk_loses_nothing_and_only_an_old_reply_makes_room(little_memory, monkeypatch):
    replies = {str(number): bytes([number]) * 10**5 for number in range(4)}
    kept = unfetched.Unfetched()
    kept._disk.execute("PRAGMA max_page_count = 40")  # of 4 KiB
    for ticket, reply in replies.items():
        kept.add(ticket, reply)
    assert not kept.make_room()
    assert {ticket: kept.get(ticket) for ticket in replies} == replies
    monkeypatch.setattr(unfetched, "KEPT_SECONDS", 0)
    assert kept.make_room()
    assert (kept.get("0"), kept.get("3")) == (None, replies["3"])
