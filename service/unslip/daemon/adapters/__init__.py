"""The only uses of other libraries' private members, each for a need that has no public way.

`pyproject.toml` bounds these libraries' versions, and the tests check that each member is there.
"""
