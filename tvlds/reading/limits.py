"""How much the readers take on. Each limit is checked before the memory is asked for."""

from tvlds.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_JSON_BYTES = 2**30
MAX_FILES = 100_000
MAX_VARIABLES = 200
MAX_CELLS = 250_000_000

# Tables pack about 5 to 50 to one. A large file that packs far better is not a table.
MAX_PACKING_RATIO = 300
ALWAYS_UNPACKED_BYTES = 64 * 2**20


def check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} has {_in_mib(size)}, over the limit of {_in_mib(limit)}. "
            "Export fewer stations, columns or years."
        )


def check_unpacked(name: str, unpacked: int, packed: int) -> None:
    limit = min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed))
    if unpacked > limit:
        raise InputError(
            f"{name} unpacks to more than {_in_mib(limit)}, the limit for a packed file of "
            f"{_in_mib(packed)}. If it really is a table, unpack it yourself or export less."
        )


def _in_mib(size: int) -> str:
    return f"{size / 2**20:,.1f} MiB"
