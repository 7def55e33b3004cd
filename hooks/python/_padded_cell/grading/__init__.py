"""A job's `tests` in one cell and its solution in another. `conveniences/job/suite.rs` stands between them.

The tests' cell believes nothing that the solution's sends. `suite` and `solution` are the two programs.
"""
