/* SipHash-1-3, by Aumasson and Bernstein: without the seed, nobody can pick keys that collide. */
#ifndef SLM_DICT_HASH_H
#define SLM_DICT_HASH_H

#include "os/compiler.h"

#include <endian.h>
#include <string.h>

SLM_INLINE uint64_t slm_rotate(uint64_t value, unsigned bits)
{
    return value << bits | value >> (64 - bits);
}

SLM_INLINE void slm_sip_round(uint64_t lane[4])
{
    lane[0] += lane[1];
    lane[2] += lane[3];
    lane[1] = slm_rotate(lane[1], 13) ^ lane[0];
    lane[3] = slm_rotate(lane[3], 16) ^ lane[2];
    lane[0] = slm_rotate(lane[0], 32) + lane[3];
    lane[2] += lane[1];
    lane[1] = slm_rotate(lane[1], 17) ^ lane[2];
    lane[3] = slm_rotate(lane[3], 21) ^ lane[0];
    lane[2] = slm_rotate(lane[2], 32);
}

SLM_INLINE void slm_sip_absorb(uint64_t lane[4], uint64_t word)
{
    lane[3] ^= word;
    slm_sip_round(lane);
    lane[0] ^= word;
}

SLM_INLINE uint64_t slm_little_word(const unsigned char *bytes)
{
    uint64_t word = 0;

    memcpy(&word, bytes, sizeof word);
    return le64toh(word);
}

/* The bytes after the last whole word. */
SLM_INLINE uint64_t slm_last_bytes(const unsigned char *bytes, size_t length)
{
    size_t count = length % 8;
    uint64_t word = 0;

    if (length > 8 && count > 0) {
        return slm_little_word(bytes + length - 8) >> (64 - 8 * count);
    }
    while (count-- > 0) {
        word = word << 8 | bytes[count];
    }
    return word;
}

SLM_INLINE uint64_t slm_hash(const uint64_t seed[2], const unsigned char *bytes, size_t length)
{
    uint64_t lane[4] = {seed[0] ^ 0x736f6d6570736575U, seed[1] ^ 0x646f72616e646f6dU,
                        seed[0] ^ 0x6c7967656e657261U, seed[1] ^ 0x7465646279746573U};

    for (size_t done = 0; length - done >= 8; done += 8) {
        slm_sip_absorb(lane, slm_little_word(bytes + done));
    }
    slm_sip_absorb(lane, (uint64_t)length << 56 | slm_last_bytes(bytes, length));
    lane[2] ^= 0xff;
    slm_sip_round(lane);
    slm_sip_round(lane);
    slm_sip_round(lane);
    return lane[0] ^ lane[1] ^ lane[2] ^ lane[3];
}

#endif
