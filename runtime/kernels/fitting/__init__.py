"""Fitting a table to its margins: by scaling, by flows and by rounding.

Groups of cells that share no total are computed independently, and nothing here calls BLAS. So a group's result has
the same bits whichever other groups are fitted with it.

In reading order: `margins`, `convergence`, `matrices`, `ipf_two_way`, `ipf_general`, `newton`, `feasibility`,
`scaling`, `controlled_rounding`.
"""
