from lungwatch._errors import InputError

__all__ = ["InputError"]
