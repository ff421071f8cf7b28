"""A convex, differentiable loss of predictions u and targets b, with one number for each row."""

import numpy as np

SHORTFALL_WEIGHT = 0.9


class Expectile:
    def value(self, u, b):
        return _weight(u, b) * (u - b) ** 2

    def derivative(self, u, b):
        return 2 * _weight(u, b) * (u - b)


def _weight(u, b):
    return np.where(u < b, SHORTFALL_WEIGHT, 1 - SHORTFALL_WEIGHT)
