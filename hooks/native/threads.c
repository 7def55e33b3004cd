/* Lets a library wait for the end of threads that were lost in a fork.
 *
 * After a fork, glibc gives the stacks of the other threads, and with them their ids, to the next new ones. A library
 * that later joins its lost workers would then crash, or wait for somebody else's thread. So each such id is first
 * given to a thread that ends at once, and is left for the library to join. */

#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>

#include "wrap.h"

enum { MAX_KNOWN = 256 };

/* Each id that a thread has had, with the size of stack that was asked for. Past the bound, the oldest give way. */
static struct known {
    pthread_t id;
    size_t stack;
} known[MAX_KNOWN];
static atomic_uint known_count;

static struct known *find(pthread_t id) {
    for (struct known *one = known; one < known + MAX_KNOWN; one++) {
        if (one->id == id) {
            return one;
        }
    }
    return NULL;
}

typedef int (*creator)(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

WRAPS(pthread_create)
int pthread_create(pthread_t *id, const pthread_attr_t *settings, void *(*start)(void *), void *argument) {
    size_t stack = 0;
    if (settings) {
        pthread_attr_getstacksize(settings, &stack);
    }
    int error = NEXT(pthread_create, creator)(id, settings, start, argument);
    if (error == 0) {
        struct known *place = find(*id);
        *(place ? place : &known[known_count++ % MAX_KNOWN]) = (struct known){*id, stack};
    }
    return error;
}

static void *end_at_once(void *nothing) { return nothing; }

static bool start_empty_thread(size_t stack, pthread_t *id) {
    pthread_attr_t settings;
    pthread_attr_init(&settings);
    if (stack != 0) {
        pthread_attr_setstacksize(&settings, stack);
    }
    int error = NEXT(pthread_create, creator)(id, &settings, end_at_once, NULL);
    pthread_attr_destroy(&settings);
    return error == 0;
}

static bool is_first_of_its_size(const struct known *one) {
    const struct known *first = known;
    while (first->stack != one->stack) {
        first++;
    }
    return first == one;
}

void stand_in_for_lost_threads(void) {
    pthread_t surplus[MAX_KNOWN];
    unsigned count = 0;
    for (const struct known *one = known; one < known + MAX_KNOWN && one->id; one++) {
        pthread_t id;
        /* An id that no thread has had shows that no old stack of this size is left. */
        while (is_first_of_its_size(one) && start_empty_thread(one->stack, &id)) {
            if (!find(id)) {
                surplus[count++] = id;
                break;
            }
        }
    }
    /* These come last, because a join makes glibc unmap old stacks. */
    while (count > 0) {
        pthread_join(surplus[--count], NULL);
    }
}
