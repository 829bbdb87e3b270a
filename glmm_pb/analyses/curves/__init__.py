"""The paper's estimator, and the analyses that repeat it."""
