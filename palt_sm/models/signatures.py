"""What each model gets from its constructor: `from_formula`, and the shared parameters' docs."""

from __future__ import annotations

import functools
import inspect
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import patsy
from numpy.typing import ArrayLike

from palt_sm._typing import FrameLike
from palt_sm.models import saving
from palt_sm.models.base import LifeModel, Model

EvalEnv: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment

_KEYWORDS: dict[str, set[str]] = {}  # those of each model's constructor

SHARED_PARAMETERS = """\
    endog : array_like
        Each row's time on test. Timedeltas are read as hours. With no other column, it may be a
        ``scipy.stats.CensoredData``.
    exog : array_like, optional
        Covariates, whose coefficients add to log life.
    family : str, Family or scipy.stats distribution
        The life distribution at use conditions.
    status : str or array_like, optional
        1 for a failure, 0 for a unit still working. Default: all failed.
    removed : str or array_like, optional
        Further units withdrawn, still working, at this row's time.
    freq_weights : str or array_like, optional
        The units that this row stands for, not counting those `removed`.
    last_ok : str or array_like, optional
        For a failure found at an inspection, when the unit was last seen working. 0 means before
        the first inspection, and an empty value an exact time. A row with a `last_ok` but no time
        is a survivor.
    entry : str or array_like, optional
        The age at which the unit came under observation.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value in a used column.
    shape_formula : str or dict, optional
        Terms, such as ``"np.log(volts)"``, that add to the log of the family's first shape. They
        are named ``shape:np.log(volts)``, and ``shape`` is then its value where they are 0. A dict
        such as ``{"p": "humidity"}`` puts terms on any parameters but the scale: on the log of a
        positive one, the logit of a share, or a real one itself.
    cause : str or array_like, optional
        Each failure's cause, which is ignored for survivors and masked if it is empty. The causes
        are independent, and each has its own parameters, named like ``Wear:shape``. `family` may
        then be a dict by cause.
    shared : list of str, optional
        The parameters that all the causes have in common. ``"accel"`` stands for every factor."""


def _naming_other_models(cls: type[LifeModel]) -> Callable[..., None]:
    """A model's constructor, whose error for another model's keyword says which ones take it."""
    construct = cls.__init__
    _KEYWORDS[cls.__name__] = taken = set(inspect.signature(construct).parameters)

    @functools.wraps(construct)
    def checked(self: LifeModel, *args: Any, **kwargs: Any) -> None:
        for name in kwargs.keys() - taken:
            if models := [model for model, keywords in _KEYWORDS.items() if name in keywords]:
                raise TypeError(
                    f"{cls.__name__} does not take {name}=. It belongs to {' and '.join(models)}."
                )
        construct(self, *args, **kwargs)

    return checked


def _from_formula(model: type[LifeModel]) -> classmethod:
    """A model's `from_formula`, whose signature shows the keywords of its constructor.

    It passes on only those that are given, so that a subclass may have other keywords or defaults.
    """

    def from_formula(
        cls: type[Model],
        formula: str,
        data: FrameLike,
        subset: ArrayLike | None = None,
        drop_cols: Sequence[str] | None = None,
        *,
        eval_env: EvalEnv = 0,
        **keywords: Any,
    ) -> Model:
        """Create the model from a formula and a table.

        The other keywords are those of the class. Any that takes an array also takes the name of
        a column.

        Parameters
        ----------
        formula : str
            The time, then any terms: ``"time ~ 1"``, ``"time ~ arrhenius(celsius)"``.
        data : DataFrame, dict or polars frame
            It is never changed.
        subset : array_like, optional
            Row labels or a boolean mask.
        drop_cols : list of str, optional
            Columns of the design to leave out.
        eval_env : int or dict
            How many frames above the caller to look for the formula's other variables.

        Returns
        -------
        model
        """
        return cls(cls._model_frame(formula, data, subset, _scope(eval_env), drop_cols), **keywords)

    signature, constructor = inspect.signature(from_formula), inspect.signature(model.__init__)
    taken = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    taken += [
        p for p in constructor.parameters.values() if p.kind is p.KEYWORD_ONLY and p.name != "terms"
    ]
    vars(from_formula)["__signature__"] = signature.replace(parameters=taken)
    from_formula.__qualname__ = f"{model.__name__}.from_formula"
    return classmethod(from_formula)


def with_shared_parameters(cls: type[Model]) -> type[Model]:
    """Give a model `from_formula` and the shared parameters' docs, and register it."""
    cls.from_formula = _from_formula(cls)
    cls.__init__ = _naming_other_models(cls)  # type: ignore[method-assign]
    text = cls.__doc__ or ""
    indented = "    {shared}" in text  # Python 3.13 strips a docstring's indentation
    shared = SHARED_PARAMETERS if indented else SHARED_PARAMETERS.replace("\n    ", "\n")
    cls.__doc__ = text.replace("{shared}", shared.lstrip())
    saving.MODELS[cls.__name__] = cls
    return cls


def _scope(eval_env: Any) -> Mapping[str, Any]:
    """The variables of the caller of `from_formula`."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame = sys._getframe(2 + (eval_env or 0))
    return ChainMap(frame.f_locals, frame.f_globals)
