"""Monte Carlo propagators by the bridge change of measure. The files share these letters.

y       the coordinate of unit noise, measured from the centre of the reference
V       the potential in y (see `layout`)
κ       the rate of the reference process dy = -κy dt + dW; 0 for Wiener bridges
W       V - κ²y²/2, the part of the potential that the reference lacks
t, dt   the gap of a transition from y₀ to y₁, and a step of its bridges
δ, ν    the Bessel dimension at a boundary, and its order δ/2 - 1
"""
