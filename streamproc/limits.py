"""The limit on what one stage or study may allocate."""

from streamproc.errors import UserError

MAX_BYTES = 1 << 30


def check_memory(size: float, what: str, mend: str, *place: str) -> None:
    """Raise UserError if `size` bytes pass the limit."""
    if size > MAX_BYTES:
        raise UserError(
            f"{what} would need {size / 2**30:,.1f} GiB, and the limit is {MAX_BYTES >> 30} GiB. {mend}", *place
        )
