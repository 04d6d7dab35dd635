/* An MPI program that tells where its ranks are: ranks NAME SECONDS.
 *
 * Each rank writes a line to $NOTES/NAME.RANK, and waits for SECONDS or for a signal. After a
 * signal it takes $SAVING seconds to add that signal's number to the file.
 */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static volatile sig_atomic_t received;
static void receive(int number) { received = number; }

int main(int count, char **words) {
    int rank, size, given = 0, sum, cores = 0;
    char host[64], path[4096];
    cpu_set_t allowed;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    signal(SIGTERM, receive);
    signal(SIGUSR1, receive);
    if (scanf("%d", &given) != 1) given = 0;
    MPI_Allreduce(&given, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);

    gethostname(host, sizeof host);
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int core = 0; core < 31; core++) cores |= !!CPU_ISSET(core, &allowed) << core;
    snprintf(path, sizeof path, "%s/%s.%d", getenv("NOTES"), words[1], rank);
    FILE *note = fopen(path, "w");
    fprintf(note, "%s %d %s\n", host, cores, getenv("OMP_NUM_THREADS"));
    fflush(note);

    for (int k = 0; k < 10 * atoi(words[2]) && !received; k++) usleep(100000);
    if (received) {
        for (int k = 0; k < 10 * atoi(getenv("SAVING")); k++) usleep(100000);
        fprintf(note, "%d\n", received);
    }
    fclose(note);
    if (rank == 0) printf("size = %d, given = %d\n", size, given * (sum == given));
    MPI_Finalize();
}
