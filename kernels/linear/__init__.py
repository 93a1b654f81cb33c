"""Linear systems, ds = (A s + b) dt + noise of covariance Σ dt, whose likelihood is exact.

A bar marks a gradient: `F_bar` holds ∂ log L/∂F. That of a symmetric matrix is symmetric.
"""
