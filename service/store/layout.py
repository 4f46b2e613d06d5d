"""The Lua script, which lays out what is stored, and the few names that Python shares with it."""

from importlib import resources

FORMAT = 2  # as in lua/layout.lua
PREFIX = "cutplane:"
STATUS_CHANNEL = f"{PREFIX}status"
BOUNDS_CHANNEL = f"{PREFIX}bounds"
OFFERS_CHANNEL = f"{PREFIX}offers"  # each message is OWNER:QUEUE
ANSWERS_CHANNEL = f"{PREFIX}answers:"  # followed by a job's id
BOUNDS_THROTTLE_SECONDS = 0.05  # the least time between a job's messages on BOUNDS_CHANNEL

SOURCE = "\n".join(
    resources.files("service.store").joinpath(f"lua/{part}.lua").read_text(encoding="utf-8")
    for part in ("layout", "api", "workers", "calls")
)
SOURCE += "select_job(ARGV[2])\nreturn operations[ARGV[1]](unpack(ARGV, 3))\n"
