"""The Mersenne Twister MT19937, as torch's CPU generator runs it. One program is one generator.

Word n + 624 of its sequence follows from words n, n + 1 and n + 397, so 227 can be made at once.
The last 624 words are the whole state.
"""

import triton
import triton.language as tl

WORDS = tl.constexpr(624)
_MIDDLE = tl.constexpr(397)
_AT_ONCE = tl.constexpr(624 - 397)


@triton.jit(do_not_specialize=("count",))
def fill_uniform(words: tl.tensor, uniforms: tl.tensor, count: tl.int64) -> None:
    """Extend each row of `words` [generators, 624 + count] from its first 624.

    `uniforms` [generators, count] gets the low 24 bits of each tempered word, on [0, 1).
    """
    generator, lane = tl.program_id(0).to(tl.int64), tl.arange(0, 256)
    words = words.to(tl.pointer_type(tl.uint32)) + generator * (WORDS + count)
    uniforms += generator * count
    done = tl.zeros_like(generator)
    while done < count:
        at = done + lane
        inside = (lane < _AT_ONCE) & (at < count)
        oldest, following = tl.load(words + at, inside), tl.load(words + at + 1, inside)
        mixed = (oldest & 0x80000000) | (following & 0x7FFFFFFF)
        word = tl.load(words + at + _MIDDLE, inside) ^ (mixed >> 1) ^ ((mixed & 1) * 0x9908B0DF)
        tl.store(words + at + WORDS, word, inside)
        word ^= word >> 11
        word ^= (word << 7) & 0x9D2C5680
        word ^= (word << 15) & 0xEFC60000
        word ^= word >> 18
        tl.store(uniforms + at, (word & 0xFFFFFF).to(tl.float32) * 2.0**-24, inside)
        tl.debug_barrier()  # The next round reads what other threads have just written.
        done += _AT_ONCE
