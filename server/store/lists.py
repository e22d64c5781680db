"""Lists of numbers in SQL, as JSON. Task processes use this too, so it loads no database library."""

from collections.abc import Iterable

import msgspec

# Stands for a list given as one parameter by `json_list`, however long it is.
IN_LIST = "IN (SELECT value FROM json_each(?))"


def json_list(values: Iterable[int]) -> str:
    return msgspec.json.encode(sorted(values)).decode()
