"""A module that the tour finds on `ok_path`."""


def greet(name: str) -> str:
    return f"Hello, {name}, from inside a padded cell."
