# String annotations are resolved through sys.modules[cls.__module__].
from __future__ import annotations

import sys
import typing
from dataclasses import asdict, dataclass, field


@dataclass
class Branch:
    made: typing.ClassVar[int] = 0
    label: str
    twigs: list[Branch] = field(default_factory=list)


print(asdict(Branch("trunk", [Branch("left")])))
print(typing.get_type_hints(Branch)["twigs"])
print(__name__, vars(sys.modules[__name__]) is globals())
