"""Recognise a model that is a Gaussian process in x, or in log x on the positive numbers."""

from sweeps.models.model import Model


def is_gaussian_in_chart(model: Model) -> bool:
    return model.is_gaussian_in_chart
