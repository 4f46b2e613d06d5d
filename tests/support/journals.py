"""Writing to a stopped job's journal, for calls that would take a real job minutes to make."""

from service.store import journal
from solvers import Query


def append_calls(service, job_id, calls):
    """Each call is (number, query, reply), for the job's first oracle."""
    entries = [journal.encode(Query(number, 0, query), reply) for number, query, reply in calls]
    with service.redis() as store:
        store.rpush(f"cutplane:job:{job_id}:journal", *entries)
        store.hincrby(f"cutplane:job:{job_id}", "journal_bytes", sum(map(len, entries)))
