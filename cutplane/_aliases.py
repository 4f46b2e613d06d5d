"""Other names for some modules, under which they were released: `cutplane.replies` is `cutplane.protocol.replies`."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "client": ("entries", "events", "named_jobs", "solving", "temporary"),
    "protocol": ("calls", "declines", "documents", "names", "replies", "signing"),
}
ALIASES = {f"cutplane.{name}": f"cutplane.{folder}.{name}" for folder, names in _FOLDERS.items() for name in names}


class AliasImporter:
    """An entry of `sys.meta_path`. It loads nothing until an alias is imported."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in ALIASES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a placeholder, which `exec_module` replaces."""

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = import_module(ALIASES[placeholder.__name__])
