from _cjk_codecs import getcodec

__all__ = ["getcodec"]
