"""A parent's side of its subcells. `rexec.py` and `Bastion.py` are built on it."""
