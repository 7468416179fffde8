"""The test that stress only rescales time: one shape, against shape terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from palt_sm._common import MAX_LEVELS, Array, BoundaryWarning, DataError, quiet, warn
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.life import Layout
from palt_sm.engine.parameters import independent_columns
from palt_sm.engine.solve import Status
from palt_sm.inference.checks.comparison import NOT_ROBUST, RatioTest, against, ratio_test
from palt_sm.inference.fitted import MLE, ModelSpec

Held = dict[str, float]


class ShapeTest(RatioTest):
    """A `RatioTest` whose `alternative` says how the shape was allowed to differ."""

    alternative = ""


def _described(test: RatioTest, alternative: str) -> ShapeTest:
    out = ShapeTest(*test)
    out.alternative = alternative
    return out


def _shapes(layout: Layout) -> list[tuple[int, str]]:
    """Each cause's shapes, as its position and its own name for them."""
    return [(k, name) for k, part in enumerate(layout.parts) for name in part.family.shapes]


def _idle_levels(records: SurvivalData, member: Array, cause: int) -> Array:
    """Which levels after the first get no shape term for a cause that lacks failures at some.

    Those take the shape of the first level that has failures enough.
    """
    level = np.where(member.any(axis=1), member.argmax(axis=1), member.shape[1])
    idle = ~_bounded(records.of_cause(cause, masked=False), level)[: member.shape[1]]
    idle[idle.argmin()] = True
    return idle[1:]


def _from_levels(
    plain: Layout, records: SurvivalData, wider: Layout, both: SurvivalData, member: Array
) -> Array:
    """The coordinates of `wider` that are nearest to giving each level its own fit of `plain`."""
    x = Estimator().fit(replace(records, weight=records.counts * member.T).likelihood(plain)).x
    weight, level, nearest = np.sqrt(records.counts), member.argmax(axis=1), []
    for small, big, columns in zip(plain.parts, wider.parts, plain.part_columns):
        fits, out = (np.nan_to_num(x) @ plain.expansion.T)[:, columns], np.zeros(big.size)
        theirs = small.predictors(small.basis(records.exog, records.group))
        for mine, other in zip(big.predictors(big.basis(both.exog, both.group)), theirs):
            target = (fits[level, other.columns].T * other.jacobian).sum(axis=0) * weight
            out[mine.columns] = np.linalg.lstsq((mine.jacobian * weight).T, target, None)[0]
        out[big.step_columns] = fits[:, small.step_columns].mean(axis=0)
        nearest.append(out)
    return np.hstack(nearest)[None] @ wider.expansion


def _against(
    layout: Layout, fixed: Held, records: SurvivalData, terms: Array, member: Array | None = None
) -> RatioTest | None:
    """The test against these terms on every free shape; None if either likelihood is unbounded.

    If they are those of levels, `member` marks the records of each level.
    """
    names = [f"term {j}" for j in range(terms.shape[1])]
    columns = {name: j for j, name in enumerate(names)}
    plain = layout.with_parts([part.replaced() for part in layout.parts])
    wider = layout.with_parts(
        [p.replaced(shape_terms=dict.fromkeys(p.family.shapes, columns)) for p in layout.parts],
        [f"{shape}:{name}" for shape in layout.shared for name in names],
    )
    held, idle = {name: fixed[name] for name in plain.names if name in fixed}, dict[str, float]()
    for k, shape in _shapes(plain):
        unused = np.full(len(names), plain.named(k, shape) in held)
        if member is not None and plain.named(k, shape) != shape:
            unused |= _idle_levels(records, member, k)
        idle |= {wider.named(k, f"{shape}:{name}"): 0.0 for name in np.array(names)[unused]}
    both = replace(records, exog=np.hstack([records.exog, terms]))
    records.whiten(plain)
    both.whiten(wider)
    common = Estimator(held).fit(records.likelihood(plain), all_starts=True)
    if not (df := wider.size - plain.size - len(idle)) or not common.has_supremum[0]:
        return None
    values = dict(zip(plain.names, plain.working_values(common.x)[0]))
    start = wider.from_working(np.array([[values.get(name, 0.0) for name in wider.names]]))
    estimator, likelihood = Estimator(held | idle), both.likelihood(wider)
    best = estimator.fit(likelihood, start=start, all_starts=True)
    if member is not None and not all(part.kernel.concave for part in layout.parts):
        # Each level may have several maxima, and no start that they share need reach the highest.
        other = estimator.fit(likelihood, start=_from_levels(plain, records, wider, both, member))
        best = other if other.llf[0] > best.llf[0] else best
    if best.status[0] == Status.POLE:  # a level's few failures cannot place a threshold of its own
        ratios = [f"{name}:{term}" for name in plain.thresholds for term in names]
        df -= len(set(ratios) - set(idle))
        shared = Estimator(held | idle | dict.fromkeys(ratios, 0.0))
        best = shared.fit(likelihood, start=start, all_starts=True)
    if not (df and best.has_supremum[0]):
        return None
    if common.converged[0] and not best.converged[0]:
        warn(
            "A level's own shape runs to a limit, so the p-value is only a guide.", BoundaryWarning
        )
    return ratio_test(best.llf[0] - common.llf[0], df)


def _bounded(records: SurvivalData, group: Array) -> Array:
    """Which groups have a failure before their last time. Without one, a shape has no limit."""
    held, last = records.counts > 0, np.zeros(group.max() + 1)
    np.maximum.at(last, group[held], records.time[held])
    early = records.failed & ((records.time < last[group]) | records.inspected)
    return np.bincount(group, records.counts * early) > 0


def _tests(spec: ModelSpec, fixed: Held) -> Iterator[tuple[RatioTest | None, str]]:
    """The tests to try, from the one that assumes the least."""
    layout, records, group = spec.layout, spec.data.records, spec.kind.shape_groups(spec.data)
    informed = np.bincount(group, records.counts * records.failed) > 0
    if informed.sum() < 2:
        raise DataError("The test needs failures at two stress levels or more.")
    bounded, trend = _bounded(records, group), spec.kind.shape_trend(records.exog, records.history)

    def by_group(chosen: Array) -> RatioTest | None:
        if not 2 <= chosen.sum() <= MAX_LEVELS:
            return None
        member = group[:, None] == np.flatnonzero(chosen)
        freed = [
            spec.kind.with_free_scales(part, records.exog, member, records.history)
            for part in layout.parts
        ]
        parts, exog = [part for part, _ in freed], freed[0][1]
        # A group with no failure stays in if the model has no scale of its own for it.
        kept = chosen | (~informed & (parts[0] is layout.parts[0]))
        some = replace(records, exog=exog, weight=records.counts * kept[group])
        return _against(layout.with_parts(parts), fixed, some, member[:, 1:] * 1.0, member)

    if (bounded == informed).all() or not trend.shape[1]:
        yield by_group(informed), "a shape for each level"
    if trend.shape[1]:
        trend = trend[:, independent_columns(np.vstack([np.ones(len(trend)), trend.T]))[1:]]
        yield _against(layout, fixed, records, trend), "a shape that follows the formula's terms"
    if (bounded != informed).any():
        yield by_group(bounded), "a shape for each level that has failures enough"


def _first_test(spec: ModelSpec, fixed: Held) -> ShapeTest:
    for test, alternative in _tests(spec, fixed):
        if test is not None:
            return _described(test, alternative)
    pole = ", or has a pole at its first" * spec.layout.has_threshold
    raise DataError(
        f"A stress level has too few distinct failures to have a shape of its own{pole}."
    )


def _of_shape_formula(fitted: MLE) -> ShapeTest:
    """The test of the fit's own shape terms, apart from any that are held."""
    if not (free := [name for name in fitted.spec.layout.shape_terms if name not in fitted.fixed]):
        raise DataError("Every term of the shape_formula is held, so there is nothing to test.")
    common = MLE.of(fitted.spec, Estimator(fitted.fixed | dict.fromkeys(free, 0.0)))
    return _described(against(fitted, common), "the fit's shape_formula")


@quiet
def common_shape(fitted: MLE) -> ShapeTest:
    """Test one shape for all the units against shapes that differ."""
    fitted.require("test_common_shape")
    spec, fixed = fitted.spec, fitted.fixed
    layout: Any = spec.layout
    if not (shapes := {layout.named(k, shape): k for k, shape in _shapes(layout)}):
        raise DataError("The test needs a family with a shape.")
    if layout.shape_terms:
        return _of_shape_formula(fitted)
    if fitted.cov_type != "nonrobust":
        warn(NOT_ROBUST)
    if shapes.keys() <= fixed.keys():  # whether the value held is true is another question
        fixed = {name: value for name, value in fixed.items() if name not in shapes}
    if not fitted.objective.independent_parts:
        return _first_test(spec, fixed)
    # The causes' own tests are independent, and each takes the alternative that its failures allow.
    tests = []
    for k in dict.fromkeys(k for name, k in shapes.items() if name not in fixed):
        data = replace(spec.data, records=spec.data.records.of_cause(k))
        alone = replace(spec, layout=layout.parts[k], observed=data)
        tests.append(_first_test(alone, layout.cause_values(k, fixed)))
    total = ratio_test(sum(test.statistic for test in tests) / 2, sum(test.df for test in tests))
    return _described(total, "for each cause: " + "; ".join(test.alternative for test in tests))
