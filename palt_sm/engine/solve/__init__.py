"""Maximising a batch of objectives, with or without constraints. It knows nothing of life."""

from palt_sm.engine.solve.constraints import Constrained, Constraint, ImplicitConstraint, pivots
from palt_sm.engine.solve.estimates import BatchMLE
from palt_sm.engine.solve.matrices import eigen
from palt_sm.engine.solve.multipliers import augmented
from palt_sm.engine.solve.newton import MAXITER, newton_ascent
from palt_sm.engine.solve.objective import Objective
from palt_sm.engine.solve.profile_scan import Peak, only_peak
from palt_sm.engine.solve.ridge import Survey, survey
from palt_sm.engine.solve.search import maximise
from palt_sm.engine.solve.solution import FLAT, LEAST_CURVATURE, Point, Status
