"""Limits far above real use. Past them a run is refused before it eats the machine."""

from analysis.base.errors import InputError

MAX_HORIZON = 5_000
MAX_CATEGORIES = 500
MAX_COEFFICIENTS = 2_000
MAX_FORMULA_LENGTH = 20_000
MAX_FILE_BYTES = 4 * 2**30
MAX_MODEL_BYTES = 2**30
MAX_PARAMETER_BYTES = 2**20
MAX_PERSON_PERIOD_ROWS = 20_000_000

# Hazards stay this far from 0 and 1, so that their logit is finite.
HAZARD_FLOOR = 1e-12

# Patients x periods handled at a time: small enough to stay in the processor's cache.
BLOCK_CELLS = 2**17


def check_size(name: str, size: float, most_bytes: int) -> None:
    """Refuse a file of `size` bytes, if that is past its limit."""
    if size > most_bytes:
        raise InputError(
            f"{name} holds about {size / 2**20:,.0f} MiB; the limit for such a file is {most_bytes / 2**20:,.0f} "
            "MiB. Check that it is the right file; of a data file, keep only the columns that you need."
        )
