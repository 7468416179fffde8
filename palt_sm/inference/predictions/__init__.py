"""Life at given conditions, and forecasts for one new unit, a count or a wait."""

from palt_sm.inference.predictions.count_distribution import Mixture
from palt_sm.inference.predictions.extrapolation import turns, warn_of_turns
from palt_sm.inference.predictions.failure_counts import (
    count_table,
    future_failures,
    of_future_failures,
)
from palt_sm.inference.predictions.new_unit import limits_table, root
from palt_sm.inference.predictions.public_methods import Questions
from palt_sm.inference.predictions.question import (
    Question,
    answer,
    at_conditions,
    for_rows,
    of_factors,
    point_values,
)
from palt_sm.inference.predictions.row_methods import RowQuestions
from palt_sm.inference.predictions.stress_for import of_stress
from palt_sm.inference.predictions.waiting_times import (
    of_time_to_failures,
    time_to_failures,
    wait_table,
)
