/* What pfmg.c and hypre_media.c share: starting up, the clock, and a grid cut into slabs. */
#include <HYPRE.h>
#include <HYPRE_struct_ls.h>
#include <math.h>
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>

#define WORLD MPI_COMM_WORLD
#define TOLERANCE 1e-8

static int rank, ranks;

/* The ways to a cell's later neighbours: along our axes, and then along the diagonals. */
typedef const int Way[3];
static Way WAYS_2D[] = {{1, 0, 0}, {0, 1, 0}, {1, 1, 0}, {1, -1, 0}};
static Way WAYS_3D[] = {{1, 0, 0},  {0, 1, 0},  {0, 0, 1},  {1, 1, 0}, {1, -1, 0},
                        {1, 0, 1},  {1, 0, -1}, {0, 1, 1},  {0, 1, -1}, {1, 1, 1},
                        {1, 1, -1}, {1, -1, 1}, {1, -1, -1}};

/* This rank's planes of a grid in C order. hypre's first axis is the fastest, so it is our last.
 * The stencil's entries are the centre, then the cells before and after along each way. */
typedef struct {
  HYPRE_Int lo[3], hi[3], width, entries[27];
  long count;
  HYPRE_StructGrid grid;
  HYPRE_StructStencil stencil;
} Slab;

static void start_up(int *argc, char ***argv, int least_arguments, const char *usage) {
  if (*argc <= least_arguments) {
    fprintf(stderr, "Usage: %s\n", usage);
    exit(2);
  }
  MPI_Init(argc, argv);
  HYPRE_Initialize();
  MPI_Comm_rank(WORLD, &rank);
  MPI_Comm_size(WORLD, &ranks);
}

static int shut_down(void) {
  HYPRE_Finalize();
  return MPI_Finalize();
}

static void fail(const char *complaint, const char *culprit) {
  fprintf(stderr, "%s: %s\n", complaint, culprit);
  MPI_Abort(WORLD, 2);
}

static void give_up(int signal) { _exit(124); }

/* The time once all ranks are here. The program ends `limit` seconds later, unless that is 0. */
static double clock_with_limit(double limit) {
  struct itimerval timer = {.it_value = {(long)limit, 1e6 * fmod(limit, 1)}};
  MPI_Barrier(WORLD);
  signal(SIGALRM, give_up);
  setitimer(ITIMER_REAL, &timer, NULL);
  return MPI_Wtime();
}

static double sum_over_ranks(double value) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_SUM, WORLD);
  return value;
}

static double norm(const double *values, long count) {
  double squares = 0;
  for (long p = 0; p < count; p++) squares += values[p] * values[p];
  return sqrt(sum_over_ranks(squares));
}

static long first_plane(int of_rank, long planes) { return of_rank * planes / ranks; }

static Slab new_slab(int dims, int ways, const long *size, const long *periodic) {
  Slab slab = {.width = 2 * ways + 1, .count = 1};
  Way *way = dims == 2 ? WAYS_2D : WAYS_3D;
  HYPRE_Int periods[3] = {0};
  for (int a = 0, theirs = dims - 1; a < dims; a++, theirs--) {
    slab.lo[theirs] = a ? 0 : first_plane(rank, size[0]);
    slab.hi[theirs] = (a ? size[a] : first_plane(rank + 1, size[0])) - 1;
    slab.count *= slab.hi[theirs] - slab.lo[theirs] + 1;
    periods[theirs] = periodic[a] ? size[a] : 0;
  }
  HYPRE_StructGridCreate(WORLD, dims, &slab.grid);
  HYPRE_StructGridSetExtents(slab.grid, slab.lo, slab.hi);
  HYPRE_StructGridSetPeriodic(slab.grid, periods);
  HYPRE_StructGridAssemble(slab.grid);

  HYPRE_StructStencilCreate(dims, slab.width, &slab.stencil);
  for (int e = 0; e < slab.width; e++) {
    HYPRE_Int offset[3] = {0};
    for (int a = 0; e && a < dims; a++) offset[dims - 1 - a] = (e % 2 ? -1 : 1) * way[(e - 1) / 2][a];
    HYPRE_StructStencilSetElement(slab.stencil, e, offset);
    slab.entries[e] = e;
  }
  return slab;
}

/* Of zeros, if `values` is NULL. */
static HYPRE_StructVector slab_vector(Slab *slab, double *values) {
  HYPRE_StructVector vector;
  HYPRE_StructVectorCreate(WORLD, slab->grid, &vector);
  HYPRE_StructVectorInitialize(vector);
  if (values) HYPRE_StructVectorSetBoxValues(vector, slab->lo, slab->hi, values);
  HYPRE_StructVectorAssemble(vector);
  return vector;
}

static void read_vector(Slab *slab, HYPRE_StructVector vector, double *values) {
  HYPRE_StructVectorGetBoxValues(vector, slab->lo, slab->hi, values);
}
