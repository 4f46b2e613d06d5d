"""Put the packages that the light distribution shares with the whole one into its wheel and its source archive."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGES = ("cutplane", "oracle_clients")


class SharedPackages(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        is_source_archive = (root / "PKG-INFO").exists()
        home = root if is_source_archive else root.parent
        build_data["force_include"] |= {str(home / package): package for package in PACKAGES}
