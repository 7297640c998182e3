"""Each link's own random stream, in a form that compiled code can take for any number of links."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from slotpack.mac.jit import compiled_as

Streams = Sequence[np.random.Generator]
GENERATOR_TYPE = typeof(np.random.default_rng(0))


def packed_streams(streams: Streams) -> Any:
    """For compiled code, which draws from the very same generators. They must be of one kind, and be kept alive."""
    first = streams[0].bit_generator.ctypes
    functions = first.next_uint64, first.next_uint32, first.next_double
    addresses = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
    return np.array([[stream.bit_generator.ctypes.state_address, *addresses] for stream in streams], np.uintp)


def _type_generator_at(_: Any, state: Any, next_uint64: Any, next_uint32: Any, next_double: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, addresses: Any) -> Any:
        bits_type = context.data_model_manager[GENERATOR_TYPE].get_member_fe_type("bit_generator")
        bits = cgutils.create_struct_proxy(bits_type)(context, builder)
        bits.state, bits.fnptr_next_uint64, bits.fnptr_next_uint32, bits.fnptr_next_double = addresses
        generator = cgutils.create_struct_proxy(GENERATOR_TYPE)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return GENERATOR_TYPE(*[types.uintp] * 4), generate


# A tuple of generators would compile again for each length, and a typed list takes seconds at every start.
_generator_at = intrinsic(_type_generator_at)


def _unpack(packed: Any, link: int) -> Any:
    return _generator_at(packed[link, 0], packed[link, 1], packed[link, 2], packed[link, 3])


@compiled_as(_unpack)
def stream_of(streams: Streams, link: int) -> np.random.Generator:
    return streams[link]
