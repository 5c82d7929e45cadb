"""The table of burns that a cost or constraint reads: a row for each burn, with these columns."""

import numpy as np

from models.formula import Array
from ocp.vocabulary.symbols import BURN_WIDTH

ANOMALY_COLUMN = 0  # rad, the chief's true anomaly
TIME_COLUMN = 1  # s
IMPULSE_COLUMNS = slice(2, 5)  # m/s, in RTN
SIZE_COLUMN = 5  # m/s
WEIGHT_COLUMN = 6

MOMENT_COLUMNS = slice(ANOMALY_COLUMN, TIME_COLUMN + 1)  # When the burn fires
DELTA_V_COLUMNS = slice(IMPULSE_COLUMNS.start, SIZE_COLUMN + 1)  # How it fires
# The columns that are direct unknowns, in the order that those have: anomaly, impulse and size
UNKNOWN_COLUMNS = [ANOMALY_COLUMN, *range(DELTA_V_COLUMNS.start, DELTA_V_COLUMNS.stop)]


def burn_table(
    shape: tuple[int, ...], anomalies: Array, times: Array, impulses: Array, sizes: Array, weights: Array | float
) -> Array:
    """A (*shape, BURN_WIDTH) table of burns. The other arguments are broadcast to fill it."""
    table = np.empty((*shape, BURN_WIDTH))
    table[..., ANOMALY_COLUMN] = anomalies
    table[..., TIME_COLUMN] = times
    table[..., IMPULSE_COLUMNS] = impulses
    table[..., SIZE_COLUMN] = sizes
    table[..., WEIGHT_COLUMN] = weights
    return table
