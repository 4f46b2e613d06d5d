"""Rewrite clean JSON as the writers of other languages would, with the choices that their users' code leaves open."""

OWNED = ("tag", "context")  # by the user, so the service must keep whatever arrives


class Dialect:
    """`unset` maps a key to the optional fields of an object that has it. Some are written out, empty."""

    null = None

    def __init__(self, random, unset):
        self.random, self._unset = random, unset

    def write(self, value):
        if isinstance(value, dict):
            fields = {name: entry if name in OWNED else self.write(entry) for name, entry in value.items()}
            optional = [name for key in value for name in self._unset.get(key, ()) if name not in value]
            return fields | {name: self.null for name in optional if self.random.random() < 0.5}
        if isinstance(value, list):
            is_objects = value and isinstance(value[0], dict)
            return self.objects([self.write(entry) for entry in value]) if is_objects else self.vector(value)
        return self.null if value is None else self.scalar(value)

    def scalar(self, value):
        return value

    def vector(self, entries):
        return entries

    def objects(self, entries):
        return entries

    def maybe_matrix(self, entries):
        return self.random.choice([entries, [entries], [[entry] for entry in entries]]) if entries else entries


class Jsonlite(Dialect):
    null = {}  # noqa: RUF012

    def scalar(self, value):
        """t(x) %*% y is a matrix."""
        return [[value]] if isinstance(value, float) and self.random.random() < 0.3 else [value]

    def vector(self, entries):
        if None in entries:
            return [{} if entry is None else [entry] for entry in entries]
        return self.maybe_matrix(entries)


class JsonliteUnboxed(Jsonlite):
    def scalar(self, value):
        return value

    def vector(self, entries):
        return entries[0] if len(entries) == 1 else self.maybe_matrix(entries)


class Matlab(Dialect):
    null = []  # noqa: RUF012

    def vector(self, entries):
        return entries[0] if len(entries) == 1 else entries

    objects = vector


class Julia(Dialect):
    def vector(self, entries):
        return self.maybe_matrix([float(entry) if type(entry) is int else entry for entry in entries])


class Go(Dialect):
    def scalar(self, value):
        return int(value) if isinstance(value, float) and value.is_integer() else value

    def vector(self, entries):
        return [self.scalar(entry) for entry in entries] or None


DIALECTS = [Jsonlite, JsonliteUnboxed, Matlab, Julia, Go]
