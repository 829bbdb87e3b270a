"""The ways in which a review can be biased. An ensemble is a dict of them, with their weights."""

from glmm_pb.problem.bias.ways import (
    Custom,
    NoBias,
    NonNormal,
    Probit,
    Selection,
    SmallStudy,
    Step,
    TwoSided,
)

__all__ = ["Custom", "NoBias", "NonNormal", "Probit", "Selection", "SmallStudy", "Step", "TwoSided"]
