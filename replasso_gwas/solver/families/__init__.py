"""The families of trait. Each is a loss, as a function of the linear predictor eta.

`family` says what one provides. `glm` has least squares and logistic regression, and `cox` the partial likelihood.
"""
