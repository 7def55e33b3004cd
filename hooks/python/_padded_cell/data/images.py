"""A PIL image as its pixels, and back. No decoder of a file format ever sees them."""

from __future__ import annotations

from .states import check, exact, fields_of, parts_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MODES = "1 L LA La P PA RGB RGBA RGBa RGBX CMYK YCbCr LAB HSV I I;16 I;16B I;16L I;16N F".split()


def state_of(image: Any) -> dict[str, object]:
    """Nothing of its file comes along: no name, EXIF data or further frames."""
    has_palette = image.mode in ("P", "PA")
    if has_palette and "transparency" in image.info:
        (image := image.copy()).apply_transparency()
    palette = bytes(image.getpalette("RGBA") or ()) if has_palette else None
    return {"mode": image.mode, "size": image.size, "pixels": image.tobytes(), "palette": palette}


def image_from(state: object) -> Any:
    from PIL import Image  # type: ignore[import-not-found, unused-ignore]

    mode, size, pixels, palette = fields_of(state, "mode", "size", "pixels", "palette")
    width, height = parts_of(size, int, int)
    check(exact(mode, str) in _MODES, "no image has that mode")
    # PIL makes room before it reads, and a row takes a pointer even if it is empty.
    fits = max(width, 1) * max(height, 1) <= 8 * len(exact(pixels, bytes)) + (1 << 16)
    check(fits and min(width, height) >= 0, "the image's size does not fit its pixels")
    image = Image.frombytes(mode, (width, height), pixels)
    if palette is not None:
        is_opaque = min(exact(palette, bytes)[3::4], default=255) == 255
        colours = bytes(byte for at, byte in enumerate(palette[:1024]) if at % 4 != 3 or not is_opaque)
        image.putpalette(colours, "RGB" if is_opaque else "RGBA")
    return image
