"""The Python client: submit jobs, follow them, and host their local oracles."""

from cutplane.client.client import Client, Fields, OnEvent
from cutplane.client.events import Event
from cutplane.connection import DEFAULT_URL

__all__ = ["DEFAULT_URL", "Client", "Event", "Fields", "OnEvent"]
