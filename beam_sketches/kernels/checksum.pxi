# CRC-32, as zlib's, but with no GIL, and several times as fast where the processor can multiply
# without carries (Gopal and others, "Fast CRC computation for generic polynomials using PCLMULQDQ
# instruction", 2009).

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #include <immintrin.h>
    #define CARRYLESS __attribute__((target("pclmul,sse2")))
    /* Each half of `lane`, times its constant, has the remainder that it has further along. */
    CARRYLESS static inline __m128i moved_onto(__m128i lane, __m128i by, __m128i next) {
        return _mm_xor_si128(next, _mm_xor_si128(
            _mm_clmulepi64_si128(lane, by, 0x00), _mm_clmulepi64_si128(lane, by, 0x11)));
    }
    /* Folds whole 64-byte blocks to 16 bytes with the same checksum. Gives the bytes used. */
    CARRYLESS static size_t fold_blocks(
        const uint8_t* data, size_t size, const uint64_t* constants, uint8_t* out) {
        const __m128i* in = (const __m128i*)data;
        __m128i by_64 = _mm_loadu_si128((const __m128i*)constants), lanes[4];
        __m128i by_16 = _mm_loadu_si128((const __m128i*)constants + 1);
        for (int i = 0; i < 4; i++) lanes[i] = _mm_loadu_si128(in + i);
        lanes[0] = _mm_xor_si128(lanes[0], _mm_cvtsi32_si128(-1));  /* the starting value */
        for (size_t block = 1; block < size / 64; block++)
            for (int i = 0; i < 4; i++)
                lanes[i] = moved_onto(lanes[i], by_64, _mm_loadu_si128(in + 4 * block + i));
        for (int i = 1; i < 4; i++) lanes[0] = moved_onto(lanes[0], by_16, lanes[i]);
        _mm_storeu_si128((__m128i*)out, lanes[0]);
        return size / 64 * 64;
    }
    #define fold_start(data, size, ...) \
        (size >= 64 && __builtin_cpu_supports("pclmul") ? fold_blocks(data, size, __VA_ARGS__) : 0)
    #else
    #define fold_start(...) 0
    #endif
    """
    size_t fold_start(const uint8_t*, size_t, const uint64_t*, uint8_t*) noexcept nogil


cdef uint32_t times_x(uint32_t remainder, int power) noexcept:
    """Modulo CRC-32's polynomial, with the highest term in the lowest bit."""
    for _ in range(power):
        remainder = remainder >> 1 ^ (0xEDB88320U if remainder & 1 else 0U)
    return remainder


cdef uint32_t REMAINDERS[8][256]  # of a byte followed by 0 to 7 more
cdef uint64_t FOLDS[4]  # for a lane's two halves, to move it 64 bytes and then 16
REMAINDERS[:] = [[times_x(byte, 8 * (later + 1)) for byte in range(256)] for later in range(8)]
FOLDS[:] = [<uint64_t>times_x(0x80000000U, bits) << 1 for bits in (544, 480, 160, 96)]


cdef inline uint32_t checksum_from(uint32_t crc, const uint8_t* data, size_t size) noexcept nogil:
    cdef uint64_t word
    cdef size_t i, byte
    for i in range(size // 8):
        word, crc = load(data + 8 * i) ^ crc, 0
        for byte in range(8):
            crc ^= REMAINDERS[7 - byte][word >> 8 * byte & 255]
    for i in range(size - size % 8, size):
        crc = crc >> 8 ^ REMAINDERS[0][(crc ^ data[i]) & 255]
    return crc


cdef uint32_t checksum(const uint8_t* data, size_t size) noexcept nogil:
    cdef uint8_t folded[16]
    cdef size_t used = fold_start(data, size, FOLDS, folded)
    cdef uint32_t crc = checksum_from(0, folded, 16) if used else 0xFFFFFFFFU
    return ~checksum_from(crc, data + used, size - used)
