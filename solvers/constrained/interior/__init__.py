"""An interior-point method for large problems, which needs only first derivatives.

It learns the Hessian's pattern and the kinks of f from gradients, and then takes Newton steps.
"""
