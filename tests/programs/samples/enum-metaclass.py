# Enums rely on the whole class-creation protocol, __prepare__ included.
import enum


class Tide(enum.Enum):
    LOW = enum.auto()
    HIGH = enum.auto()
    FLOOD = HIGH


Side = enum.Flag("Side", "PORT STARBOARD")
print(list(Tide), Tide.FLOOD, Tide(1))
print(Side.PORT | Side.STARBOARD, Side.__module__)
