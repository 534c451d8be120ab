"""Type inference, the expansion of `with` and `solve`, and lints.

In reading order: `types`, `infer`, `type_rules`, `operands`, `cycles`, `computed_parents`, `expand_with`,
`expand_solve`, `tables`, `branches`, `additivity`, `lints/`.
"""
