"""Deterministic propagators: `closed_form`, and `numerical` for every other model.

The numerical files share these letters, and each adds its own.

    s, g, R, Γ  the chart, in which the generator is (∂² + g ∂)/R; Γ = ∫g ds (see `chart`)
    y           the coordinate of unit noise, dy = √(R/2) ds
    t           the gap of a transition from s₀ to s₁
    K           the propagator made symmetric: ρ(s₁, t | s₀) = K·R(s₁)·e^((Γ₁ - Γ₀)/2)
    λ           the Laplace variable of t, `lam` in the code
    u, v        the solutions of u″ + g u′ = λRu that meet the left and the right boundary condition
    r           the logarithmic slope u′/u of a solution
    h, ξ        a cell's half-width, and the place (s - centre)/h in it
    side        -1 for the left, +1 for the right

A jump is a distance in y over √t: the number of standard deviations of a Brownian step.
"""
