"""NetworkManager's own library, which judges each profile as the daemon would."""

import ctypes
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p
from functools import cache

from jeepney import DBusAddress, Message, new_signal

_SETTINGS = "a{sa{sv}}"
_ALL, _NO_SECRETS = 0, 1


class _GError(ctypes.Structure):
    _fields_ = (("domain", c_int), ("code", c_int), ("message", c_char_p))


@cache
def library():
    return ctypes.CDLL("libnm.so.0")


def _call(name, *arguments):
    function = getattr(library(), name)
    function.restype = c_void_p
    return c_void_p(function(*arguments))


def normalised(settings):
    """As GetSettings would give them. Raises ValueError for what is wrong, or would be ignored."""
    error = ctypes.POINTER(_GError)()
    blob = new_signal(DBusAddress("/a", interface="a.b"), "c", _SETTINGS, (settings,)).serialise(1)
    message = _call("g_dbus_message_new_from_blob", blob, c_size_t(len(blob)), 0, None)
    given = _call(
        "g_variant_get_child_value", _call("g_dbus_message_get_body", message), c_size_t()
    )
    connection = _call("nm_simple_connection_new_from_dbus", given, byref(error))
    if not error:
        _call("nm_connection_verify_secrets", connection, byref(error))
    if error:
        raise ValueError(error.contents.message.decode())

    def written(flags):
        variant = _call("nm_connection_to_dbus", connection, flags)
        body = _call("g_variant_new_tuple", byref(variant), c_size_t(1))
        _call("g_dbus_message_set_body", message, body)
        size = c_size_t()
        data = _call("g_dbus_message_to_blob", message, byref(size), 0, None)
        return Message.from_buffer(ctypes.string_at(data, size.value)).body[0]

    whole = written(_ALL)
    for table, values in settings.items():
        for key, value in values.items():
            is_default = (key, value) == ("hidden", ("b", False))
            if whole.get(table, {}).get(key) != value and not is_default:
                raise ValueError(f"libnm did not keep {table}.{key}")
    return written(_NO_SECRETS)
