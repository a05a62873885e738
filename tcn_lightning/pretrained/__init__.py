"""The pretrained network, and its weights. network.py has the way from cycles to quantiles.

Shapes: B series, each folded into D cycles of P steps; Q queries; H phases; K regressors.
"""
