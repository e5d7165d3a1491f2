"""Fisher kernels round the sources, which score events for the unbinned test."""

from functools import cached_property
from typing import Any

import numpy as np

from skyseq._arrays import Floats, Ints
from skyseq._errors import PrescriptionError
from skyseq.sky._cells import ENOUGH_CELLS, Cells, Integrand, integrate_cells
from skyseq.sky._draw import fisher_quantile
from skyseq.sky._exposure import Exposure, name_of
from skyseq.sky._quadrature import TOLERANCE, integrate
from skyseq.sky._region import Region
from skyseq.sky._sources import Sources, check_directions
from skyseq.sky._sphere import TURN, angles, batches, chord, chunks, displace, dot, runs, unit_vectors
from skyseq.sky._view import View

# A kernel is followed out to where it has fallen by e to this power: 8.5 radii, if it is narrow.
_TAIL = 36
# Kernels with less than this share of the mean exposure would be normalised by their very tails.
_LEAST_EXPOSURE = 1e-8
_MOST_PAIRS = 2**17


class Kernel:
    """g(x) = Σ wⱼ exp(κ (x·xⱼ − 1)), with κ = 1/radius² in radians and the sources' weights w.

    The score s is g over its mean under the region's exposure and mask.
    """

    def __init__(self, region: Region) -> None:
        self.region, sources = region, region.sources
        weight = _weights(sources)
        order = np.flatnonzero(weight)
        order = order[np.argsort(sources.dec_deg[order], kind="stable")]
        self._ra_deg, self._dec_deg = sources.ra_deg[order], sources.dec_deg[order]
        self._weight, self._vectors = weight[order], unit_vectors(self._ra_deg, self._dec_deg)
        self._kappa = float(np.radians(region.radius_deg)) ** -2
        self._reach = 2 * float(np.arcsin(min(_TAIL / (2 * self._kappa), 1) ** 0.5))
        self._isotropic_mean = -float(np.expm1(-2 * self._kappa)) / (2 * self._kappa)
        self._mean = self._mean_of(region._view)
        self._other_means: list[tuple[Exposure, float]] = [(region.exposure, self._mean)]
        if not self._mean > _LEAST_EXPOSURE * self._isotropic_mean:
            raise PrescriptionError(
                "The sources lie outside the exposure or behind the mask, so no event could come from them. "
                "Check the catalog's coordinates, the exposure and the radius."
            )

    def score(self, ra_deg: Floats, dec_deg: Floats) -> Floats:
        """s at ICRS directions."""
        check_directions(ra_deg, dec_deg, "direction")
        vectors = unit_vectors(ra_deg, dec_deg)
        sparse = len(self._weight) > 100 and self._reach < 0.5
        return (self._sum_near(vectors) if sparse else self._sum_all(vectors)) / self._mean

    def mean_of_declination(self, dec_deg: Floats) -> Floats:
        """The mean of s round each declination circle."""
        if (mask := self.region.mask) is not None and not mask.declination_only:
            raise PrescriptionError(
                f"The unbinned test cannot average round declination circles that the mask {name_of(mask)} "
                'cuts. Use a "declination" mask or none, or the constant null.'
            )
        dec_deg, back = np.unique(dec_deg, return_inverse=True)
        return self._ring_mean(dec_deg)[back] / self._mean

    def mean_under(self, exposure: Exposure) -> float:
        """The mean of s under another exposure, with the same mask."""
        for known, mean in self._other_means:
            if known is exposure:
                return mean / self._mean
        self._other_means.append((exposure, self._mean_of(self.region.under(exposure)._view)))
        return self.mean_under(exposure)

    def _sum_all(self, vectors: Floats) -> Floats:
        total = np.empty(vectors.shape[1])
        for part in chunks(len(total), _MOST_PAIRS // (4 * len(self._weight)) + 1):
            apart = vectors[:, part, None] - self._vectors[:, None]
            total[part] = np.sum(self._height(dot(apart, apart)) * self._weight, axis=1)
        return total

    def _sum_near(self, vectors: Floats) -> Floats:
        from scipy.spatial import cKDTree

        total, reach = np.empty(vectors.shape[1]), chord(self._reach)
        for part in batches(
            self._tree.query_ball_point(vectors.T, reach, return_length=True) + 1, _MOST_PAIRS
        ):
            pairs = cKDTree(vectors.T[part]).sparse_distance_matrix(self._tree, reach, output_type="ndarray")
            # In the sources' order, an event's sum does not depend on the other events.
            source, event = np.divmod(np.sort(pairs["j"] * len(total) + pairs["i"]), len(total))
            apart = vectors[:, part][:, event] - self._vectors[:, source]
            heights = self._height(dot(apart, apart)) * self._weight[source]
            total[part] = np.bincount(event, heights, minlength=part.stop - part.start)
        return total

    def _height(self, chord_squared: Floats) -> Floats:
        exponent = self._kappa / 2 * chord_squared
        return np.exp(-np.minimum(exponent, _TAIL)) * (exponent < _TAIL)

    def _ring_mean(self, dec_deg: Floats) -> Floats:
        """The mean of g over RA, which is Σ wⱼ exp(κ (sin δ sin δⱼ − 1)) I₀(κ cos δ cos δⱼ)."""
        from scipy.special import i0e

        first, count = self._reaching(dec_deg)
        mean, cos_dec = np.empty(len(dec_deg)), np.cos(np.radians(dec_deg))
        for part in batches(count + 1, _MOST_PAIRS):
            ring, source = runs(first[part], count[part])
            apart = 2 * np.sin(np.radians(dec_deg[part][ring] - self._dec_deg[source]) / 2)
            bessel = i0e(self._kappa * cos_dec[part][ring] * self._cos_dec[source])
            heights = self._height(apart**2) * bessel * self._weight[source]
            mean[part] = np.bincount(ring, heights, minlength=part.stop - part.start)
        return mean

    def _reaching(self, dec_deg: Floats) -> tuple[Ints, Ints]:
        first = np.searchsorted(self._dec_deg, dec_deg - np.degrees(self._reach))
        return first, np.searchsorted(self._dec_deg, dec_deg + np.degrees(self._reach), side="right") - first

    def _mean_of(self, view: View) -> float:
        total = view.total[0]
        if not view.declination_only:
            return self._isotropic_mean * 4 * np.pi * self._mean_density(view) / total
        if view.profile.flat:
            return self._isotropic_mean
        step_deg = min(2 * self.region.radius_deg, 5)
        steps = np.unique(np.rint(self._dec_deg / step_deg))
        spread = np.ceil(np.degrees(self._reach) / step_deg) + 1
        edges = np.append(
            (steps[:, None] + np.arange(-spread, spread + 1)) * step_deg, view.profile.kinks_deg
        )
        edges = np.unique(np.clip(edges, -90, 90))

        def integrand(_: Ints, dec_deg: Floats) -> Floats:
            flat = dec_deg.ravel()
            values = view.ring_density(flat) * np.cos(np.radians(flat))
            values[values > 0] *= self._ring_mean(flat[values > 0])
            return values.reshape(dec_deg.shape) * TURN * np.radians(1)

        return integrate(integrand, edges[:-1], edges[1:], lambda value: TOLERANCE * value)[0] / total

    def _mean_density(self, view: View) -> float:
        """The mean of exposure × mask under the kernels, where it varies with RA."""
        cells = Cells.whole(len(self._weight))
        while (heavy := self._weight[cells.patch] * cells.side**2 > 1 / (2 * ENOUGH_CELLS)).any():
            cells = Cells.join([cells.take(~heavy), cells.take(heavy).quarters()])
        return integrate_cells(_Blurred(self, view), cells, 8e-6, 400_000)[0]

    @cached_property
    def _cos_dec(self) -> Floats:
        return np.cos(np.radians(self._dec_deg))

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self._vectors.T)


class _Blurred(Integrand):
    """Exposure × mask round each source, in coordinates in which its kernel is flat."""

    def __init__(self, kernel: Kernel, view: View) -> None:
        self._kernel, self._view = kernel, view

    def sample(self, cells: Cells, fractions: Floats) -> Floats:
        kernel, (share, turn) = self._kernel, cells.at(fractions)
        centres = kernel._ra_deg[None, cells.patch], kernel._dec_deg[None, cells.patch]
        distance = fisher_quantile(np.minimum(share, 1 - 1e-16), kernel._kappa)
        ra_deg, dec_deg = angles(displace(*centres, distance, TURN * turn))
        density = self._view.density(ra_deg.ravel(), dec_deg.ravel()).reshape(share.shape)
        return density * kernel._weight[cells.patch] * cells.side**2


def _weights(sources: Sources) -> Floats:
    weight = np.ones(len(sources)) if sources.weight is None else sources.weight
    if not (good := (weight >= 0) & (weight < np.inf)).all():
        row = int(np.argmin(good))
        raise PrescriptionError(
            f"The source {sources.name[row]!r} has the weight {weight[row]:g}. "
            "Every weight must be given, and none negative."
        )
    if not weight.any():
        raise PrescriptionError("No source has a weight above 0. Check the catalog's weight column.")
    return weight / weight.sum()
