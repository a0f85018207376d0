"""Check rows and set their recipe, for the calls that compare rows and do not add them up."""

from collections.abc import Sequence
from functools import reduce

from jeffreys._data.arrays import first_true
from jeffreys._data.block import Rows
from jeffreys._data.dataset import LocalSource
from jeffreys._data.options import Recipe, check_pseudocount, check_smoothing
from jeffreys._data.stats import Survey
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Smoothing


def prepare_together(
    parts: Sequence[Rows],
    smoothing: Smoothing,
    pseudocount: float,
    normalize: bool,
    pool: Pool | None = None,
) -> tuple[list[Rows], Survey]:
    """Return the parts with one recipe, and the survey of them all."""
    smoothing, pseudocount = check_smoothing(smoothing), check_pseudocount(pseudocount)
    surveys = [LocalSource(rows, pool or Pool(1)).survey(pseudocount) for rows in parts]
    survey = reduce(Survey.merge, surveys)
    recipe = Recipe(pseudocount, survey.smoothing(smoothing, pseudocount), normalize)
    for rows, own in zip(parts, surveys, strict=True):
        if normalize and not recipe.smoothing and own.least_total == 0:
            refuse_blank_rows(rows)
    return [rows.with_recipe(recipe) for rows in parts], survey


def refuse_blank_rows(rows: Rows) -> None:
    for part in rows.slivers():
        if (blank := ~part.raw().any(axis=1) & part.has_weight()).any():
            raise part.no_counts_error(*first_true(blank))
