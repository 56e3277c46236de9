# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled kernels. Bounds checks are off, so each one checks its own arguments."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

import sys

import numpy as np

if sys.byteorder != "little":
    raise ImportError("the compiled kernels need a little-endian machine")

cdef extern from *:
    """
    #if defined(_MSC_VER)
    #include <intrin.h>
    static inline int leading_zeros(uint64_t x)
        { unsigned long i; _BitScanReverse64(&i, x); return 63 - (int)i; }
    static inline int trailing_zeros(uint64_t x)
        { unsigned long i; _BitScanForward64(&i, x); return (int)i; }
    #define swap_bytes _byteswap_uint64
    #define multiply_high __umulh
    #define prefetch(address)
    #else
    #define leading_zeros __builtin_clzll
    #define trailing_zeros __builtin_ctzll
    #define prefetch __builtin_prefetch
    #define swap_bytes __builtin_bswap64
    #define multiply_high(a, b) ((uint64_t)(((unsigned __int128)(a) * (b)) >> 64))
    #endif
    #if defined(__GNUC__) && defined(__x86_64__)
    #define WIDE __attribute__((target("avx512f,avx512dq,avx512cd,avx512vl"), flatten)) void
    #include <cpuid.h>
    static int avx512_works;
    #define has_wide() avx512_works
    /* In a library that zig has linked, __builtin_cpu_supports says no to everything. */
    static void detect_wide(void) {
        const unsigned needed =
            bit_AVX512F | bit_AVX512DQ | bit_AVX512CD | bit_AVX512BW | bit_AVX512VL;
        const unsigned registers = 0xE6;  /* XMM, YMM, masks and ZMM, which the system must save */
        unsigned a, b, c, d, saved;
        if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE)) return;
        __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
        avx512_works = (saved & registers) == registers
            && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & needed) == needed;
    }
    #else
    #define WIDE void
    #define has_wide() 0
    #define detect_wide()
    #endif
    """
    # A function that returns WIDE is compiled for AVX-512, and may be called only if has_wide().
    ctypedef void WIDE
    bint has_wide() noexcept nogil
    void detect_wide()
    int leading_zeros(uint64_t) noexcept nogil  # undefined for 0
    int trailing_zeros(uint64_t) noexcept nogil  # likewise
    void prefetch(const void*) noexcept nogil
    uint64_t multiply_high(uint64_t, uint64_t) noexcept nogil
    uint64_t swap_bytes(uint64_t) noexcept nogil

detect_wide()


cdef int require(bint condition, str message) except -1:
    if not condition:
        raise ValueError(message)
    return 0


cdef inline uint64_t count_ones(uint64_t x) noexcept nogil:
    x -= x >> 1 & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + (x >> 2 & 0x3333333333333333ULL)
    x = (x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL
    x += x >> 8
    x += x >> 16
    return (x + (x >> 32)) & 127


include "views.pxi"
include "hashing.pxi"
include "bits.pxi"
include "counters.pxi"
include "grouping.pxi"
include "quotes.pxi"
include "registers.pxi"
include "text.pxi"
include "varints.pxi"
include "baskets.pxi"
include "mining.pxi"
include "waiting.pxi"
include "fingerprint.pxi"
include "levels.pxi"
include "rice.pxi"
include "tallies.pxi"
include "tokens.pxi"
include "keys.pxi"
include "segments.pxi"
include "sizes.pxi"
include "stored.pxi"
include "pages.pxi"
include "thrift.pxi"
include "buckets.pxi"
include "dictionary.pxi"
include "sorting.pxi"
include "cells.pxi"
include "in_place.pxi"
include "masks.pxi"
