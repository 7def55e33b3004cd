/* The resolver that a supervisor under test preloads, so that no name reaches a name server. Each name that is asked
 * for is added to the file ASKED. NAMES holds the answers, as " name=address name=address". */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    struct addrinfo numeric = {.ai_flags = AI_NUMERICHOST, .ai_socktype = hints ? hints->ai_socktype : 0};
    FILE *asked = fopen(getenv("ASKED"), "a");
    fprintf(asked, "%s\n", name);
    fclose(asked);
    char key[300], address[64];
    snprintf(key, sizeof key, " %s=", name);
    struct addrinfo **next = found;
    for (const char *at = getenv("NAMES"); (at = strstr(at, key)); at++) {
        sscanf(at + strlen(key), "%63s", address);
        if (strcmp(address, "never") == 0) {
            sleep(100);
        }
        if (real(address, service, &numeric, next) != 0) {
            return EAI_AGAIN;
        }
        while (*next) {
            next = &(*next)->ai_next;
        }
    }
    return next == found ? EAI_NONAME : 0;
}
