"""The likelihood of a series that is seen through observation error.

Notation, for the whole package. At time i the hidden state is x, or s in the chart, and y is
measured with density g(y | x). ρ is the propagator over the gap t that leads to a time, and

    L = ∫…∫ ρ(s₀) g(y₀ | x₀) Π ρ(sᵢ | sᵢ₋₁) g(yᵢ | xᵢ) ds₀…dsₙ.

α is the density of a state given the measurements up to it, and β is the likelihood of the later
ones. Their product p is its posterior.
"""
