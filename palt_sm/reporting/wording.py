"""A fit's design and caveats in plain words, for the summary and the report."""

from __future__ import annotations

from palt_sm.inference.convergence_message import advice, convergence_message, out_of_range
from palt_sm.inference.lifetest import MLE, ModelSpec
from palt_sm.inputs.setup import CONSTANT, REGRESSION, STEP

DESIGNS = {CONSTANT: "constant stress", STEP: "step stress", REGRESSION: "life-stress regression"}
_FEW_IN_ALL, _FEW_IN_ONE = 50, 10


def _joined(values: list[float] | list[int]) -> str:
    return ", ".join(f"{value:.6g}" for value in values[:6]) + ", ..." * (len(values) > 6)


def use_level(test: ModelSpec) -> str:
    """Which conditions the family's parameters describe."""
    setup = test.setup
    if setup.kind == CONSTANT:
        return f"{setup.stress} = {setup.levels[0]}"
    return "step 1" if setup.kind == STEP else "set by at="


def change(test: ModelSpec) -> str:
    """When the stress went up."""
    setup = test.setup
    if setup.change_time is None:
        return f"by unit, in {', '.join(setup.change_columns or [])}"
    when = f"at {_joined(setup.change_time)}"
    return f"after failure {_joined(setup.change_after)}, {when}" if setup.change_after else when


def warnings(fitted: MLE, calls: bool = True) -> list[str]:
    """What could change the reader's conclusion, with the `calls` to try."""
    test, layout, said = fitted.test, fitted.test.layout, []
    params, failures = dict(zip(layout.names, fitted.working[0])), test.counts["failures"]
    if not fitted.fit.converged[0]:
        empty = [str(label) for label, count in failures.items() if not count]
        cause = (
            f" There is no failure at {failures.index.name} = {', '.join(empty)}." if empty else ""
        )
        said.append(f"{convergence_message(fitted)}{cause} {advice(fitted, calls)}")
    elif failures.sum() < _FEW_IN_ALL or (layout.factors and failures.min() < _FEW_IN_ONE):
        remedy = (
            " If the test stopped at a failure count, use bootstrap().conf_int(method='log-t'). "
            "If it stopped at a time, use method='profile'."
        )
        said.append("With so few failures, these intervals may be too short." + remedy * calls)
    slow = [n for n in layout.factors if params[n] < 1 and n not in fitted.limits | fitted.fixed]
    if slow:
        said.append(
            f"The estimate of {', '.join(slow)} is below 1: units lasted longer under stress than "
            "at use conditions. Check that the use level is the right one."
        )
    if overflow := out_of_range(fitted, 1e150):
        said.append(overflow)
    return said


def notes(fitted: MLE) -> list[str]:
    """How the data were read and the model set up."""
    test, layout, said = fitted.test, fitted.test.layout, []
    if test.n_missing:
        said.append(f"Rows dropped for missing values: {test.n_missing}.")
    if test.n_empty:
        said.append(f"Rows that add nothing (no units, or censored at time 0): {test.n_empty}.")
    if test.setup.hours:
        said.append("Times were given as timedeltas, and are read as hours.")
    if fitted.fixed:
        held = ", ".join(f"{name} = {value:g}" for name, value in fitted.fixed.items())
        said.append(f"Held fixed: {held}.")
    if fitted.cov_type != "nonrobust":
        said.append("Likelihood-ratio tests take no account of the robust covariance.")
    if layout.constant is None and layout.regression:
        said.append("The terms include no intercept, so the fit depends on the unit of time.")
    elif layout.constant is None and not layout.kernel.hidden_scale:
        said.append("This family has no scale, so the fit depends on the unit of time.")
    return said
