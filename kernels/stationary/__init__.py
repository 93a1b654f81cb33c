"""The stationary distribution of any model, and its moments and time scales.

With s, J, g, R and Γ as in `kernels.chart`, the density of s is ρ = R e^Γ φ/Z. The factor φ is 1,
except that a model absorbed on the left has its chance of long survival there, which makes ρ the
quasi-stationary distribution. A level is a value of log(R e^Γ), and a fall a difference of two.
"""
