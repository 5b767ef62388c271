/* The interface between xsweep and a crossbar scheduler of your own, version 1.
 *
 * xsweep supplies this header when it compiles FILE.c. To build a library yourself:
 *     xsweep init scheduler xsweep.h && cc -O2 -g -shared -fPIC -o mine.so mine.c
 *
 * Later versions only add fields at the end of xs_switch, so a library keeps working. */
#ifndef XSWEEP_H
#define XSWEEP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define XS_VERSION 1

/* Ports count from 0. A set of ports is `words` words, with port p at bit p % 64 of word p / 64. */
typedef struct xs_switch xs_switch;
struct xs_switch {
    int ports, words;
    int iterations, window, reconfiguration; /* the keys of these names */
    int arrivals;                            /* the cells that came since the last matching */
    uint64_t slot;                           /* from 0, warm-up included */

    /* The rest is for the functions below. */
    const uint32_t *cells_, *lengths_;
    const uint64_t *inputs_, *outputs_;
    int32_t *pairs_;
    size_t connected_;
    void *host_;
    void (*track_)(xs_switch *);
    uint32_t (*age_)(xs_switch *, int, int);
    uint32_t (*random_)(xs_switch *);
    double (*param_)(xs_switch *, const char *, double);
    int64_t *(*counter_)(xs_switch *, const char *);
};

/* You write these. xs_start begins a replication and returns your state, xs_schedule makes one
 * matching, and xs_stop frees the state. Only xs_schedule is required. */
#define XS_EXPORT __attribute__((visibility("default")))
XS_EXPORT void *xs_start(xs_switch *s);
XS_EXPORT void xs_schedule(xs_switch *s, void *state);
XS_EXPORT void xs_stop(void *state);

XS_EXPORT __attribute__((weak)) int xs_version(void) { return XS_VERSION; }

/* Runs the statement that follows for each port of a set, in order. `continue` works; `break` does not. */
#define XS_EACH(port, set, words)                                                 \
    for (unsigned port##_word = 0, port; port##_word < (unsigned)(words); port##_word++) \
        for (uint64_t port##_rest = (set)[port##_word];                           \
             port##_rest && (port = 64 * port##_word + __builtin_ctzll(port##_rest), 1); \
             port##_rest &= port##_rest - 1)

/* Adds a pair to this matching. If its queue is empty, it carries nothing. */
static inline void xs_connect(xs_switch *s, int input, int output) {
    size_t at = s->connected_;
    if (at <= (size_t)s->ports) {
        s->pairs_[2 * at] = input;
        s->pairs_[2 * at + 1] = output;
        s->connected_ = at + 1;
    }
}

/* The set of inputs that hold cells for an output. The sets of all outputs lie one after another. */
static inline const uint64_t *xs_inputs_for(const xs_switch *s, int output) {
    return s->inputs_ + (size_t)output * s->words;
}

/* The set of outputs that an input holds cells for. */
static inline const uint64_t *xs_outputs_for(xs_switch *s, int input) {
    if (!s->outputs_) s->track_(s);
    return s->outputs_ + (size_t)input * s->words;
}

/* The cells in a queue. */
static inline uint32_t xs_length(xs_switch *s, int input, int output) {
    if (!s->lengths_) s->track_(s);
    return s->lengths_[(size_t)input * s->ports + output];
}

/* The slots that the head cell of a queue has waited; 0 if it is empty. */
static inline uint32_t xs_age(xs_switch *s, int input, int output) { return s->age_(s, input, output); }

/* The ports of arrival number k, from 0 to s->arrivals - 1. */
static inline int xs_arrival_input(const xs_switch *s, int k) { return s->cells_[k] % (64 * s->words); }
static inline int xs_arrival_output(const xs_switch *s, int k) { return s->cells_[k] / (64 * s->words); }

/* 32 random bits, and a number from 0 to bound - 1. They depend only on the seed, the point and
 * the replication. */
static inline uint32_t xs_random(xs_switch *s) { return s->random_(s); }
static inline int xs_below(xs_switch *s, int bound) { return (int)((uint64_t)xs_random(s) * bound >> 32); }

/* The value of `param.NAME` at this point, or `otherwise`. */
static inline double xs_param(xs_switch *s, const char *name, double otherwise) {
    return s->param_(s, name, otherwise);
}

/* A counter to add to, which stays valid for the replication. Its mean over the measured slots
 * becomes the column `count.NAME`. */
static inline int64_t *xs_counter(xs_switch *s, const char *name) { return s->counter_(s, name); }

#ifdef __cplusplus
}
#endif
#endif
