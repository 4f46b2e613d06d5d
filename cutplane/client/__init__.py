"""The Python client: submit jobs, follow them, and host their local oracles."""

from cutplane.client.client import Client, Fields, OnEvent

__all__ = ["Client", "Fields", "OnEvent"]
