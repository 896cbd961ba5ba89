"""From a formula's text to a design matrix.

A formula is a sum of terms (`terms`), and a term is a product of factors (`expression`). Each factor learns its levels
or its knots from the learning sample (`encoding`, `bases`), and the `design` multiplies their columns.
"""
