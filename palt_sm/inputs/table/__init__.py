"""The caller's table: its columns as numbers, times or labels, however they were typed."""

from palt_sm.inputs.table.cells import words
from palt_sm.inputs.table.columns import (
    Column,
    Table,
    as_array,
    as_frame,
    dimensions,
    raw,
    split_matrix,
    unmasked,
)
from palt_sm.inputs.table.labels import (
    Labels,
    combinations,
    find_levels,
    label_key,
    match_labels,
    read_labels,
    seen_levels,
    slips,
)
from palt_sm.inputs.table.values import (
    AFFIRMATIVE,
    INSPECTED,
    is_missing,
    read_ages,
    read_argument,
    read_counts,
    read_status,
    read_times,
    snap,
    status_word,
    tied,
)
