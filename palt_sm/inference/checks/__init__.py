"""Tests of a model's assumptions, and comparisons between models."""

from palt_sm.inference.checks.assumptions import (
    FAILED,
    FAILS_BELOW,
    NO_TEST,
    UNTESTABLE,
    law_variables,
)
from palt_sm.inference.checks.common_shape import ShapeTest
from palt_sm.inference.checks.comparison import ONLY_A_GUIDE, criteria, fit_family, headline
from palt_sm.inference.checks.goodness import gof
from palt_sm.inference.checks.levelling import weak_shares
from palt_sm.inference.checks.other_models import other_families, other_laws
from palt_sm.inference.checks.overview import checks, judged
from palt_sm.inference.checks.relaxed import RELAXED, relaxed
