"""What each node's data says about its coefficients, in a form that adds over nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

MOST_BLOCKS = 64
CHANCE_EXCESS = 1.2
VAGUE_PRIOR = 1e-6  # its precision; it gives nodes without data the network's mean


@dataclass(frozen=True, eq=False)
class Evidence:
    """A Gaussian likelihood for each row of each node's coefficients, and its parts over time.

    Attributes:
        precision: [nodes, rows, features, features]
        cross: the precision times the node's own estimate, [nodes, rows, features]
        scores: what each block of time adds to the score at that estimate,
            [sources, blocks, rows, features]. They hold the correlation between nodes.
        seen: whether a block has data, [sources, blocks]
        sources: a one for each node whose scores a node stands for, [nodes, sources]
        block: the number of steps in a block
    """

    precision: np.ndarray
    cross: np.ndarray
    scores: np.ndarray
    seen: np.ndarray
    sources: csr_array
    block: int

    @classmethod
    def of(
        cls,
        precision: np.ndarray,
        cross: np.ndarray,
        scores: np.ndarray,
        seen: np.ndarray,
        block: int,
    ) -> Evidence:
        """The evidence of single nodes, weakened where its blocks vary more than it claims."""
        claimed = np.einsum("lrjj->lrj", precision).clip(min=1e-300)
        excess = (np.square(scores).sum(1) / claimed).mean(-1, keepdims=True)
        excess = np.maximum(excess / CHANCE_EXCESS, 1)
        precision, cross = precision / excess[..., None], cross / excess
        scores = scores / excess[:, None].astype(scores.dtype)
        return cls(precision, cross, scores, seen, membership(np.arange(len(cross))), block)

    def rescaled(self, factor: np.ndarray) -> Evidence:
        """For the coefficients times `factor`, [nodes, rows, features]."""
        precision = self.precision / (factor[..., None] * factor[..., None, :])
        scores = self.scores / factor[:, None].astype(self.scores.dtype)
        return replace(self, precision=precision, cross=self.cross / factor, scores=scores)

    def with_prior(self) -> Evidence:
        """Add a vague prior at the pooled estimate, so that every precision can be inverted."""
        prior = VAGUE_PRIOR * np.eye(self.cross.shape[-1])
        diagonal = np.einsum("lrjj->lrj", self.precision)[..., None]
        ridge = prior * (1 + VAGUE_PRIOR * diagonal)
        centre = solve(self.precision.sum(0) + ridge.sum(0), self.cross.sum(0))
        cross = self.cross + (ridge @ centre[..., None])[..., 0]
        return replace(self, precision=self.precision + ridge, cross=cross)

    def heterogeneity(self) -> float:
        """Cochran's Q: twice the log likelihood that is lost by pooling all nodes."""
        whole = self.with_prior()
        own = solve(whole.precision, whole.cross)
        away = own - solve(whole.precision.sum(0), whole.cross.sum(0))
        return float(np.einsum("lrj,lrjk,lrk->", away, whole.precision, away))

    def pooled(self, labels: np.ndarray) -> Evidence:
        """One node for each label, which has the data of all its members."""
        members = membership(labels)
        precision, cross = (_summed(members, each) for each in (self.precision, self.cross))
        return replace(self, precision=precision, cross=cross, sources=members @ self.sources)

    def block_scores(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of `nodes`, [nodes, blocks, rows, features], and their blocks with data."""
        sources = self.sources[nodes].astype(self.scores.dtype)
        return _summed(sources, self.scores), (sources @ self.seen > 0).sum(1)

    def resampled(self, signs: np.ndarray) -> Evidence:
        """One copy for each row of `signs`, [copies, blocks], with its blocks' scores signed so."""
        nodes = np.arange(len(self.cross))
        noise = np.tensordot(signs, self.block_scores(nodes)[0], (1, 1))
        cross, copied = np.concatenate(self.cross + noise), np.tile(nodes, len(signs))
        precision, sources = self.precision[copied], self.sources[copied]
        return replace(self, precision=precision, cross=cross, sources=sources)


def block_length(steps: int) -> int:
    return max(1, -(-steps // MOST_BLOCKS))


def block_sums(residuals: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Σ residual × column over each block of time, [nodes, blocks, rows, features].

    Args:
        residuals, columns: [nodes, rows, time] and [nodes, features, time]
    """
    left, right = in_blocks(residuals), in_blocks(columns)
    return (left.transpose(0, 2, 1, 3) @ right.transpose(0, 2, 3, 1)).astype(np.float32)


def in_blocks(values: np.ndarray) -> np.ndarray:
    """Split the last axis into [blocks, block length], padded with zeros."""
    block = block_length(values.shape[-1])
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % block)]
    return np.pad(values, padding).reshape(*values.shape[:-1], -1, block)


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return vectors / matrices[..., 0]
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def membership(labels: np.ndarray) -> csr_array:
    """[labels, nodes], with a one where a node has a label."""
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def _summed(members: csr_array, values: np.ndarray) -> np.ndarray:
    return (members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
