/* iSLIP (McKeown, 1999) as a scheduler for xsweep. Change it into your own, and run it with
 *     xsweep sim crossbar-load --ports 32 --load 0.9 --scheduler islip,FILE --streams common
 *
 * You may also use xs_length, xs_age, xs_outputs_for, the arrivals, xs_random, xs_param and
 * xs_counter. `xsweep init scheduler xsweep.h` writes the header that explains them. */
#include <stdlib.h>

#include "xsweep.h"

/* What is kept from slot to slot, for each port. */
typedef struct {
    int grant;  /* as an output: the input that it favours next */
    int accept; /* as an input: the output that it favours next */
    int offer;  /* as an input: how far its best grant is from there, or -1 */
} port;

void *xs_start(xs_switch *s) {
    port *ports = malloc(s->ports * sizeof(port));
    for (int p = 0; p < s->ports; p++) ports[p] = (port){0, 0, -1};
    return ports;
}

void xs_stop(void *state) { free(state); }

/* The first port at or after `start`, wrapping round, that is in both sets; or -1. */
static inline int next(const uint64_t *set, const uint64_t *other, unsigned start, int words) {
    if (words == 1) { /* the usual case, without a branch that is hard to predict */
        uint64_t both = *set & *other, turned = both >> start | both << (-start & 63);
        return both ? (int)((start + __builtin_ctzll(turned)) % 64) : -1;
    }
    for (int step = 0; step <= words; step++) {
        int word = (start / 64 + step) % words;
        uint64_t bits = set[word] & other[word] & (step ? ~0ull : ~0ull << start % 64);
        if (bits) return 64 * word + __builtin_ctzll(bits);
    }
    return -1;
}

static inline __attribute__((always_inline)) void match(xs_switch *s, port *ports, int words) {
    const unsigned wrap = 64 * words - 1; /* `words` is a power of two */
    const uint64_t *requests = xs_inputs_for(s, 0);
    uint64_t inputs[64], outputs[64], granted[64]; /* the first two hold the free ports */
    for (int w = 0, left = s->ports; w < words; w++, left -= 64)
        inputs[w] = outputs[w] = left >= 64 ? ~0ull : left > 0 ? (1ull << left) - 1 : 0;

    for (int iteration = 0, progress = 1; iteration < s->iterations && progress; iteration++) {
        /* Each free output grants the next free input that has cells for it. */
        progress = 0;
        for (int w = 0; w < words; w++) granted[w] = 0;
        XS_EACH(output, outputs, words) {
            int input = next(requests + output * words, inputs, ports[output].grant, words);
            if (input < 0) continue;
            unsigned distance = (output - ports[input].accept) & wrap, best = ports[input].offer;
            ports[input].offer = distance < best ? distance : best;
            granted[input / 64 % words] |= 1ull << input % 64;
        }
        /* Each input accepts its nearest grant. Pointers move only in the first iteration. */
        XS_EACH(input, granted, words) {
            unsigned output = (ports[input].accept + ports[input].offer) & wrap;
            xs_connect(s, input, output);
            outputs[output / 64 % words] ^= 1ull << output % 64;
            ports[input].offer = -1;
            progress = 1;
            if (iteration == 0) {
                ports[output].grant = (input + 1) & wrap;
                ports[input].accept = (output + 1) & wrap;
            }
        }
        for (int w = 0; w < words; w++) inputs[w] ^= granted[w];
    }
}

/* Called once for each matching. Up to 64 ports, the compiler can drop the loops over words. */
void xs_schedule(xs_switch *s, void *state) {
    if (s->words == 1) match(s, state, 1);
    else match(s, state, s->words);
}
