"""Which names the restricted language refuses, and the words that it refuses them with."""

KEY = "[language] restricted"

# These lead from a generator, coroutine or traceback to a frame, and from there to any namespace.
FRAME_ATTRIBUTES = frozenset(
    """
    ag_await ag_code ag_frame co_code cr_await cr_code cr_frame cr_origin f_back f_builtins f_code
    f_generator f_globals f_locals f_trace gi_code gi_frame gi_yieldfrom tb_frame tb_next
    """.split()
)

# Builtins that run text as code, or hand out a namespace with its private names.
REFUSED_BUILTINS = frozenset("breakpoint compile eval exec globals help locals vars".split())

# Functions that take the name of an attribute as text. Only a read of one of these names can
# produce such a function, so every other attribute is read at full speed.
WATCHED_ATTRIBUTES = REFUSED_BUILTINS | frozenset(
    "attrgetter delattr format format_map get_field getattr hasattr methodcaller setattr vformat".split()
)

_OPERATORS = "add and divmod floordiv lshift matmul mod mul or pow rshift sub truediv xor".split()
_PROTOCOLS = """
    init new del post_init init_subclass class_getitem set_name get set delete call
    repr str bytes format hash bool eq ne lt le gt ge
    len length_hint getitem setitem delitem missing contains iter next reversed
    neg pos abs invert complex int float index round trunc floor ceil
    enter exit aenter aexit aiter anext await copy deepcopy fspath
""".split()

# Methods that a class may define and reach through `super()`. None takes the name of an attribute.
SPECIAL_METHODS = frozenset(
    f"__{name}__" for name in _PROTOCOLS + [side + name for name in _OPERATORS for side in ("", "r", "i")]
)
CLASS_MEMBERS = SPECIAL_METHODS | {"__getattr__", "__match_args__", "__slots__"}


def private_variable(name: str) -> str:
    return f'"{name}" is an invalid variable name because it starts with "_"'


def private_attribute(name: str) -> str:
    return f'"{name}" is an invalid attribute name because it starts with "_"'


def frame_attribute(name: str) -> str:
    return f'"{name}" is a restricted name, that is forbidden to access in RestrictedPython.'


def with_key(message: str) -> str:
    return f"{message} ({KEY})"


def is_private(name: str) -> bool:
    return name.startswith("_") and name != "_"


def refusal_of_attribute(name: str) -> str | None:
    """Why guarded code may not touch an attribute of this name, or None if it may."""
    if is_private(name):
        return private_attribute(name) + "."
    if name in FRAME_ATTRIBUTES:
        return f'"{name}" is a restricted name, because it leads to frames and code.'
    return None


def refusal_of_read(name: str) -> str | None:
    """The same for reading alone: the name of a class or a function is only text."""
    return None if name == "__name__" else refusal_of_attribute(name)


def refusal_of_builtin(name: str) -> str:
    if name in ("eval", "exec"):
        return f"{name.capitalize()} calls are not allowed."
    return f'The builtin "{name}" is not allowed.'
