"""Confidence intervals for any quantity: Wald, profile and calibrated."""

from palt_sm.inference.intervals.calibration import Calibration
from palt_sm.inference.intervals.methods import (
    COLUMNS,
    METHODS,
    Working,
    delta_method,
    limits,
    parameter_limits,
    table,
)
from palt_sm.inference.intervals.monotone import in_order, tightened
from palt_sm.inference.intervals.profile import is_free, walk
from palt_sm.inference.intervals.profile_path import profile_path
from palt_sm.inference.intervals.request import Interval, Replays, ordered, replay_options
