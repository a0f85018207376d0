/* Each operation of vectors.h against its scalar meaning, for the backend that is compiled in.
 * It needs no Python, so it is quick under emulation. It prints what fails. */
#include <stdio.h>

#include "jeffreys/_native/simd/vectors.h"

static int failures;
#define CHECK(holds) (void)((holds) || failures++ > 20 || printf("line %d fails\n", __LINE__))
#define SAME(a, b) CHECK((a) == (b) || (isnan((double)(a)) && isnan((double)(b))))
#define LANE for (int i = 0; i < LANES; i++)
#define FLOAT_LANE for (int i = 0; i < FLOAT_LANES; i++)

static uint32_t draw(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005 + 1442695040888963407;
    return state >> 32;
}
static double ordinary(void) { return ldexp(draw() + 1.0, draw() % 41) / 3e15; }
static double any(void) {
    const double unusual[] = {0, 1, 0x1p-1060, INFINITY, NAN};
    return (draw() & 1 ? -1 : 1) * (draw() & 1 ? ordinary() : unusual[draw() % 5]);
}

static void comparisons(void) {
    doubles a, b;
    floats x, y;
    LANE a[i] = any(), b[i] = any();
    FLOAT_LANE x[i] = any(), y[i] = draw() & 1 ? ordinary() : 1;
    int some = 0;
    LANE {
        SAME(lesser(a, b)[i], a[i] < b[i] ? a[i] : b[i]);
        SAME(greater(a, b)[i], a[i] > b[i] ? a[i] : b[i]);
        SAME(choose(below(a, b), 2.0, 3.0)[i], a[i] < b[i] ? 2 : 3);
        SAME(choose(equal(a, b), 2.0, 3.0)[i], a[i] == b[i] ? 2 : 3);
        if (!isnan(a[i]) && !isnan(b[i])) {
            SAME(minimum(a, b)[i], fmin(a[i], b[i]));
            SAME(maximum(a, b)[i], fmax(a[i], b[i]));
        }
        some |= a[i] < b[i];
    }
    SAME(any_lane(below(a, b)), some);
    unsigned lanes = 0;
    int32_t listed[FLOAT_LANES];
    int count = list_lanes(listed, lanes_at_most(x, y), 100), seen = 0;
    FLOAT_LANE {
        SAME(lesserf(x, y)[i], x[i] < y[i] ? x[i] : y[i]);
        SAME(greaterf(x, y)[i], x[i] > y[i] ? x[i] : y[i]);
        lanes |= (x[i] <= y[i]) << i;
        if (x[i] <= y[i]) CHECK(listed[seen++] == 100 + i);
    }
    SAME(lanes_at_most(x, y), lanes);
    SAME(count, seen);
}

static void arithmetic(void) {
    doubles a, b, e;
    floats x, y;
    LANE a[i] = ordinary(), b[i] = ordinary();
    FLOAT_LANE x[i] = ordinary(), y[i] = ordinary();
#if defined(JEFFREYS_BASELINE)
#define fma(a, b, c) ((a) * (b) + (c))
#define fmaf fma
#endif
    double total = 0, least = INFINITY;
    LANE {
        SAME(madd(a, b, -a * b)[i], fma(a[i], b[i], -a[i] * b[i]));
        SAME(madd(a, b, 0.1)[i], fma(a[i], b[i], 0.1));
        SAME(root(a)[i], sqrt(a[i]));
        CHECK(fabs(reciprocal(a)[i] * a[i] - 1) <= 0x1p-52);
        double m = split_normal(a, &e)[i];
        CHECK(ldexp(m, e[i]) == a[i] && 0.7071 < m && m < 1.4143);
        m = split(a * 0x1p-1030, &e)[i];
        CHECK(ldexp(m, e[i]) == a[i] * 0x1p-1030 && 1 <= m && m < 2);
        SAME(narrow(a, b)[i], (float)a[i]);
        SAME(narrow(a, b)[LANES + i], (float)b[i]);
        total += a[i], least = fmin(least, a[i]);
    }
    CHECK(fabs(lane_sum(a) / total - 1) < LANES * 0x1p-52);
    SAME(lane_min(a), least);
    total = 0, least = INFINITY;
    FLOAT_LANE {
        SAME(maddf(x, y, -x * y)[i], fmaf(x[i], y[i], -x[i] * y[i]));
        SAME(maddf(x, y, 0.1f)[i], fmaf(x[i], y[i], 0.1f));
        SAME(rootf(x)[i], sqrtf(x[i]));
        total += x[i], least = fmin(least, x[i]);
    }
    CHECK(fabs(lane_sumf(x) / total - 1) < FLOAT_LANES * 0x1p-24);
    SAME(lane_minf(x), least);
}

static int16_t code(void) { return (int)(draw() % 22001) - 11000; }
static int beyond(int x, int low, int high) { return x < low ? low - x : x > high ? x - high : 0; }

static void pairs(void) {
    int16_t own[2] = {code(), code()};
    int32_t pair;
    memcpy(&pair, own, sizeof pair);
    code_pairs low, high;
    ints start;
    for (int i = 0; i < 2 * FLOAT_LANES; i++) low[i] = code(), high[i] = low[i] + draw() % 5000;
    FLOAT_LANE start[i] = draw() >> 3;
    ints products = sums_total(add_products(sums_from(start), pair, (ints)low));
    ints gaps = sums_total(add_gaps(sums_from(start), pair, (ints)low));
    ints overshoots = sums_total(add_overshoots(sums_from(start), pair, (ints)low, (ints)high));
    for (int i = 0; i < 2 * FLOAT_LANES; i++) {
        int x = own[i % 2], over = beyond(x, low[i], high[i]);
        products[i / 2] -= x * low[i];
        gaps[i / 2] -= (x - low[i]) * (x - low[i]);
        overshoots[i / 2] -= over * over;
    }
    FLOAT_LANE CHECK(products[i] == start[i] && gaps[i] == start[i] && overshoots[i] == start[i]);
}

static double half(uint16_t bits) {
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double size = exponent ? ldexp(1024 + fraction, exponent - 25) : ldexp(fraction, -24);
    return (bits >> 15 ? -1 : 1) * (exponent < 31 ? size : fraction ? NAN : INFINITY);
}

static void memory(void) {
    enum { STEP = FLOAT_LANES + 1 };
    float square[FLOAT_LANES * STEP], turned[FLOAT_LANES * FLOAT_LANES];
    double values[LANES];
    int32_t whole[LANES];
    uint16_t halves[FLOAT_LANES];
    uint8_t bytes[FLOAT_LANES];
    for (int i = 0; i < FLOAT_LANES * STEP; i++) square[i] = any();
    LANE values[i] = any(), whole[i] = draw();
    FLOAT_LANE halves[i] = draw(), bytes[i] = draw();
    transpose(square, STEP, turned, FLOAT_LANES);
    int count = 1 + draw() % (FLOAT_LANES - 1);
    FLOAT_LANE {
        for (int r = 0; r < FLOAT_LANES; r++)
            SAME(turned[i * FLOAT_LANES + r], square[r * STEP + i]);
        SAME(widen_halves(halves)[i], half(halves[i]));
        SAME(((unsigned_bits)widen_bfloats(halves))[i], (uint32_t)halves[i] << 16);
        SAME(widen_bytes(bytes)[i], bytes[i]);
        SAME(loadf_some(square, count)[i], i < count ? square[i] : 0);
    }
    count = 1 + draw() % (LANES - 1);
    double stored[LANES] = {0};
    store_some(stored, count, load(values));
    LANE {
        SAME(widen_floats(square)[i], square[i]);
        SAME(widen_ints(whole)[i], whole[i]);
        SAME(widen_part(square, count, 0, 7)[i], i < count ? square[i] : 7);
        SAME(widen_part(whole, count, 1, 7)[i], i < count ? whole[i] : 7);
        SAME(load_some(values, count, 7)[i], i < count ? values[i] : 7);
        SAME(stored[i], i < count ? values[i] : 0);
    }
}

int main(void) {
    for (int round = 0; round < 20000; round++) comparisons(), arithmetic(), pairs(), memory();
    return failures != 0;
}
