// The noise of ../noise.py and ../kernels/normals.py, from the same bits.

typedef long long Index;
typedef unsigned long long Word;

constexpr unsigned WARP = 0xffffffffu;

__device__ Word turned(Word bits, int by) { return bits >> by | bits << (-by & 63); }

// BLAKE2b (RFC 7693), with a digest of eight bytes, of each row of single-precision values. A thread takes one row.
extern "C" __global__ void name_rows(const unsigned* rows, Index count, Index length, Word* names) {
  const Word initial[8] = {0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1,
                           0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179};
  // Each round's order of the message's words, a hexadecimal digit each, from the left.
  const Word orders[10] = {0x0123456789ABCDEF, 0xEA489FD61C02B753, 0xB8C052FDAE367194, 0x7931DCBE265A40F8,
                           0x905724AFE1BC683D, 0x2C6A0B834D75FE19, 0xC51FED4A0763928B, 0xDB7EC13950F4862A,
                           0x6FE9B308C2D714A5, 0xA2847615FB9E3CD0};
  Index row = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (row >= count) return;
  const unsigned* values = rows + row * length;
  Word hash[8], work[16], message[16];
  for (int at = 0; at < 8; at++) hash[at] = initial[at] ^ (at ? 0 : 0x01010008);
  for (Index start = 0; start < length; start += 32) {
    for (int at = 0; at < 16; at++) {
      Index low = start + 2 * at;
      message[at] = (low < length ? values[low] : 0) | Word(low + 1 < length ? values[low + 1] : 0) << 32;
      work[at] = at < 8 ? hash[at] : initial[at - 8];
    }
    work[12] ^= 4 * min(start + 32, length);
    if (start + 32 >= length) work[14] = ~work[14];
#pragma unroll
    for (int step = 0; step < 12 * 16; step++) {  // a round mixes four columns and then four diagonals, each twice
      int line = step / 2 % 4, slant = step / 8 % 2, again = step % 2;
      Word &a = work[line], &b = work[4 + (line + slant) % 4];
      Word &c = work[8 + (line + 2 * slant) % 4], &d = work[12 + (line + 3 * slant) % 4];
      a += b + message[orders[step / 16 % 10] >> (60 - step % 16 * 4) & 15];
      d = turned(d ^ a, again ? 16 : 32);
      c += d;
      b = turned(b ^ c, again ? 63 : 24);
    }
    for (int at = 0; at < 8; at++) hash[at] ^= work[at] ^ work[at + 8];
  }
  names[row] = hash[0];
}

struct Wide {
  Word high, low;
};

// state * factor + term, in 128 bits
__device__ Wide affine(Wide state, Wide factor, Wide term) {
  Word low = state.low * factor.low + term.low, carried = __umul64hi(state.low, factor.low) + (low < term.low);
  return {state.high * factor.low + state.low * factor.high + term.high + carried, low};
}

__device__ double signed_uniform(Wide state) {
  return (turned(state.high ^ state.low, state.high >> 58) >> 11) * 0x1p-52 - 1;
}

struct Hasher {
  unsigned key, factor;

  __device__ unsigned operator()(unsigned word) {
    word ^= key;
    word *= key *= factor;
    return word ^ word >> 16;
  }
};

// Fills each row of `normals` from the seed `[first, second]` of its row of `seeds`. A warp takes one row.
extern "C" __global__ void draw_normals(const Word* seeds, Index length, double* normals) {
  unsigned pool[4] = {}, lane = threadIdx.x, words = 0;
  for (int at = 0; at < 2; at++) {
    Word seed = seeds[2 * Index(blockIdx.x) + at];
    pool[words++] = seed;
    if (seed >> 32) pool[words++] = seed >> 32;
  }
  Hasher inwards{0x43B0D7E5, 0x931E8875}, outwards{0x8B51F9DD, 0x58F38DED};
  for (int place = 0; place < 4; place++) pool[place] = inwards(pool[place]);
  for (int pair = 0; pair < 16; pair++) {
    if (pair / 4 == pair % 4) continue;
    unsigned mixed = 0xCA01F9DD * pool[pair % 4] - 0x4973F715 * inwards(pool[pair / 4]);
    pool[pair % 4] = mixed ^ mixed >> 16;
  }
  Word drawn[4] = {};
  for (int place = 0; place < 8; place++) drawn[place / 2] |= Word(outwards(pool[place % 4])) << place % 2 * 32;
  const Wide factor{0x2360ED051FC65DA4, 0x4385DF649FCCF645}, increment{drawn[2] << 1 | drawn[3] >> 63, drawn[3] << 1 | 1};
  Wide state = affine(affine({drawn[0], drawn[1]}, {0, 1}, increment), factor, increment);

  // Each lane tries every 32nd pair of the stream, so it leaps 64 steps at a time.
  Wide leap_factor{0, 1}, leap_term{0, 0};
  for (unsigned step = 0; step < 64; step++) {
    leap_factor = affine(leap_factor, factor, {0, 0}), leap_term = affine(leap_term, factor, increment);
    if (step <= 2 * lane) state = affine(state, factor, increment);
  }
  double* row = normals + blockIdx.x * length;
  for (Index filled = 0; filled < length; state = affine(state, leap_factor, leap_term)) {
    double x = signed_uniform(state), y = signed_uniform(affine(state, factor, increment));
    double square = __dadd_rn(__dmul_rn(x, x), __dmul_rn(y, y));
    bool inside = 0 < square && square < 1;
    unsigned kept = __ballot_sync(WARP, inside);
    Index at = filled + 2 * __popc(kept & ((1u << lane) - 1));
    if (inside && at < length) {
      double scale = sqrt(-2 * log(square) / square);
      row[at] = scale * y;
      if (at + 1 < length) row[at + 1] = scale * x;
    }
    filled += 2 * __popc(kept);
  }
}
