"""Assignment and sampling of Dask rows. Centres go out; sums and a small sample come back."""

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from jeffreys._centroid.group_sums import Totals, totals_of
from jeffreys._centroid.loss import mean_losses
from jeffreys._centroid.solve import solve
from jeffreys._cluster.fit_data import Data
from jeffreys._cluster.update import new_sums
from jeffreys._data.block import Rows
from jeffreys._data.dataset import Source
from jeffreys._data.dense import DenseRows
from jeffreys._data.sparse import SparseRows
from jeffreys._data.stats import Survey
from jeffreys._search.searcher import can_screen, find_nearest
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels


class DaskAssignment:
    """Workers remember nothing between passes, so a lost one costs only its blocks."""

    def __init__(self, source: Source, survey: Survey, algorithm: str) -> None:
        self._source = source
        self._survey = survey if algorithm == "auto" else None
        self._digest = b""

    def assign(self, centres: Floats) -> tuple[Floats, bool]:
        previous, self._centres = self._digest, centres
        sums, self._digest = self._source.reduce(_assign, _add, centres, self._survey)
        return sums, self._digest != previous

    def labels(self) -> Any:
        return self._source.map(_label, self._centres, self._survey, dtype=np.int32)


def _label(rows: Rows, pool: Pool, centres: Floats, survey: Survey | None) -> Labels:
    screened = survey is not None and can_screen(rows, survey, centres)
    return find_nearest(rows, centres, pool, screened=screened)[:, 0]


def _assign(rows: Rows, centres: Floats, survey: Survey | None) -> tuple[Floats, bytes]:
    labels, sums = _label(rows, Pool(1), centres, survey), new_sums(*centres.shape)
    rows.move(np.full(rows.n, -1, np.int32), labels, sums)
    # A digest shows whether labels repeat, without keeping or sending them.
    return sums, blake2b(labels[rows.has_weight()].tobytes(), digest_size=16).digest()


def _add(left: tuple[Floats, bytes], right: tuple[Floats, bytes]) -> tuple[Floats, bytes]:
    return left[0] + right[0], blake2b(left[1] + right[1], digest_size=16).digest()


class Sampler(NamedTuple):
    """Draws rows half by weight and half by their share of the loss about the overall centroid.

    Rows are reweighted by their chance, so the sample's loss estimates the whole's. This is the
    lightweight coreset of Bachem, Lucic and Krause (2018), with J as the distance.
    """

    totals: Totals
    centre: Floats
    mean_loss: float

    @classmethod
    def of_data(cls, data: Data) -> "Sampler":
        totals = totals_of(data.source)
        centre = solve(*totals.means(), "halley" if data.source.recipe.normalize else "positive")
        return cls(totals, centre, float(mean_losses(data.source, totals, centre)[0]))

    def draw(self, data: Data, size: int, rng: "np.random.Generator") -> Rows:
        seed, size = int(rng.integers(2**63)), size if size < data.survey.rows else 0
        while True:
            pieces = data.source.reduce(_draw, _concatenate, self, size, seed)
            if sum(piece.n for piece in pieces):
                return _stack(pieces)
            seed += 1


@np.errstate(all="ignore")
def _draw(rows: Rows, sampler: Sampler, size: int, seed: int) -> list[Rows]:
    shares = sampler.totals.shares(rows)
    chance = np.ones(rows.n)
    if size:
        relative = rows.divergences_to(sampler.centre, np.zeros(rows.n, np.int32))
        relative = relative / sampler.mean_loss if sampler.mean_loss else chance
        chance = np.minimum(size * shares * (1 + relative) / 2, 1)
    draws = np.random.default_rng([seed, rows.start]).random(rows.n)
    picked = np.flatnonzero((draws < chance) & (shares > 0))
    return [rows[picked].replace(weights=shares[picked] / chance[picked])]


def _concatenate(left: list[Rows], right: list[Rows]) -> list[Rows]:
    return left + right


def _stack(pieces: list[Rows]) -> Rows:
    first = pieces[0]
    whole: Rows
    if any(isinstance(piece, SparseRows) for piece in pieces):
        whole = SparseRows.stack(pieces)
    else:
        whole = DenseRows(np.vstack([piece.raw() for piece in pieces]), first.recipe, "X")
    return whole.replace(
        weights=np.hstack([np.asarray(piece.weights) for piece in pieces]), dtype=first.dtype
    )
