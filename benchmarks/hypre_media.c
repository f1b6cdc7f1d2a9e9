/* Times hypre on a five- or seven-point system with variable coefficients, in CG, to 1e-8.
 *
 *   mpiexec -n RANKS hypre_media FILE pfmg|pfmg-galerkin|boomer|boomer-strict SECONDS
 *
 * FILE holds three int64 sizes (the last is 1 in 2D), then five float64 arrays in C order: the
 * diagonal, the link to the next cell along axes 0, 1 and 2 (positive; zero at the end), and the
 * right-hand side. A cell whose diagonal is zero is solid: PFMG gets an identity row there, and
 * BoomerAMG no row at all.
 *
 * Prints the seconds of set-up and solve, the steps and the true relative residual, or exits with
 * status 124 after SECONDS. Assembly is not timed. No one mode is always best, and PFMG can stop
 * early on a wrong answer. */
#include <HYPRE.h>
#include <HYPRE_parcsr_ls.h>
#include <HYPRE_struct_ls.h>
#include <fcntl.h>
#include <math.h>
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#define WORLD MPI_COMM_WORLD
#define TOLERANCE 1e-8
#define MOST_STEPS 300

typedef struct {
  long size[3], stride[3], cells;
  long first, stop; /* this rank's cells */
  double *diagonal, *to_next[3], *rhs;
} System;

typedef struct {
  double seconds, residual;
  HYPRE_Int steps;
} Outcome;

static System map_system(const char *path, int rank, int ranks) {
  int file = open(path, O_RDONLY);
  long *n = mmap(NULL, lseek(file, 0, SEEK_END), PROT_READ, MAP_SHARED, file, 0);
  if (n == MAP_FAILED) {
    fprintf(stderr, "hypre_media: cannot read %s\n", path);
    MPI_Abort(WORLD, 2);
  }
  System s = {{n[0], n[1], n[2]}, {n[1] * n[2], n[2], 1}, n[0] * n[1] * n[2]};
  s.first = rank * n[0] / ranks * s.stride[0];
  s.stop = (rank + 1) * n[0] / ranks * s.stride[0];
  s.diagonal = (double *)(n + 3);
  for (int a = 0; a < 3; a++) s.to_next[a] = s.diagonal + (a + 1) * s.cells;
  s.rhs = s.diagonal + 4 * s.cells;
  return s;
}

static double to_previous(const System *s, int axis, long cell) {
  return cell >= s->stride[axis] ? s->to_next[axis][cell - s->stride[axis]] : 0;
}

static double norm(const double *values, long count) {
  double squares = 0;
  for (long p = 0; p < count; p++) squares += values[p] * values[p];
  MPI_Allreduce(MPI_IN_PLACE, &squares, 1, MPI_DOUBLE, MPI_SUM, WORLD);
  return sqrt(squares);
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

static Outcome pfmg(const System *s, int galerkin, double limit) {
  /* hypre's first axis is the fastest in memory, so it is our last. */
  int dims = s->size[2] > 1 ? 3 : 2, width = 2 * dims + 1;
  long count = s->stop - s->first;
  HYPRE_Int lo[3] = {0}, hi[3] = {0}, entries[7];
  for (int a = 0; a < dims; a++) hi[dims - 1 - a] = s->size[a] - 1;
  lo[dims - 1] = s->first / s->stride[0];
  hi[dims - 1] = s->stop / s->stride[0] - 1;

  HYPRE_StructGrid grid;
  HYPRE_StructGridCreate(WORLD, dims, &grid);
  HYPRE_StructGridSetExtents(grid, lo, hi);
  HYPRE_StructGridAssemble(grid);
  HYPRE_StructStencil stencil;
  HYPRE_StructStencilCreate(dims, width, &stencil);
  for (int e = 0; e < width; e++) {
    HYPRE_Int offset[3] = {0};
    if (e) offset[dims - 1 - (e - 1) / 2] = e % 2 ? -1 : 1;
    HYPRE_StructStencilSetElement(stencil, e, offset);
    entries[e] = e;
  }

  double *values = malloc(sizeof(double) * width * count), *value = values;
  for (long p = s->first; p < s->stop; p++) {
    *value++ = s->diagonal[p] ? s->diagonal[p] : 1;
    for (int a = 0; a < dims; a++) {
      *value++ = -to_previous(s, a, p);
      *value++ = -s->to_next[a][p];
    }
  }
  HYPRE_StructMatrix matrix;
  HYPRE_StructMatrixCreate(WORLD, grid, stencil, &matrix);
  HYPRE_StructMatrixSetSymmetric(matrix, 1); /* saves a quarter of the time */
  HYPRE_StructMatrixInitialize(matrix);
  HYPRE_StructMatrixSetBoxValues(matrix, lo, hi, width, entries, values);
  HYPRE_StructMatrixAssemble(matrix);

  HYPRE_StructVector rhs, x;
  HYPRE_StructVectorCreate(WORLD, grid, &rhs);
  HYPRE_StructVectorCreate(WORLD, grid, &x);
  HYPRE_StructVectorInitialize(rhs);
  HYPRE_StructVectorInitialize(x);
  HYPRE_StructVectorSetBoxValues(rhs, lo, hi, s->rhs + s->first);
  HYPRE_StructVectorAssemble(rhs);
  HYPRE_StructVectorAssemble(x);

  HYPRE_StructSolver cycle, cg;
  HYPRE_StructPFMGCreate(WORLD, &cycle);
  HYPRE_StructPFMGSetMaxIter(cycle, 1);
  HYPRE_StructPFMGSetTol(cycle, 0);
  HYPRE_StructPFMGSetZeroGuess(cycle);
  HYPRE_StructPFMGSetRelaxType(cycle, galerkin ? 1 : 2); /* Jacobi, or symmetric red-black */
  HYPRE_StructPFMGSetRAPType(cycle, !galerkin);
  HYPRE_StructPCGCreate(WORLD, &cg);
  HYPRE_StructPCGSetTol(cg, TOLERANCE);
  HYPRE_StructPCGSetTwoNorm(cg, 1);
  HYPRE_StructPCGSetMaxIter(cg, MOST_STEPS);
  HYPRE_StructPCGSetPrecond(cg, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, cycle);

  double start = clock_with_limit(limit);
  HYPRE_StructPCGSetup(cg, matrix, rhs, x);
  HYPRE_StructPCGSolve(cg, matrix, rhs, x);
  Outcome outcome = {clock_with_limit(0) - start};

  HYPRE_StructPCGGetNumIterations(cg, &outcome.steps);
  HYPRE_StructMatrixMatvec(-1, matrix, x, 1, rhs);
  HYPRE_StructVectorGetBoxValues(rhs, lo, hi, values);
  outcome.residual = norm(values, count) / norm(s->rhs + s->first, count);
  return outcome;
}

static HYPRE_IJVector zero_vector(HYPRE_BigInt lo, HYPRE_BigInt hi) {
  HYPRE_IJVector vector;
  HYPRE_IJVectorCreate(WORLD, lo, hi, &vector);
  HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
  HYPRE_IJVectorInitialize(vector);
  return vector;
}

static HYPRE_ParVector assembled(HYPRE_IJVector entries) {
  HYPRE_ParVector vector;
  HYPRE_IJVectorAssemble(entries);
  HYPRE_IJVectorGetObject(entries, (void **)&vector);
  return vector;
}

static Outcome boomer(const System *s, double strong_threshold, double limit) {
  HYPRE_BigInt *row = calloc(s->cells + 1, sizeof *row);
  for (long p = 0; p < s->cells; p++) row[p + 1] = row[p] + (s->diagonal[p] != 0);
  HYPRE_BigInt lo = row[s->first], hi = row[s->stop] - 1;

  HYPRE_IJMatrix entries;
  HYPRE_IJMatrixCreate(WORLD, lo, hi, lo, hi, &entries);
  HYPRE_IJMatrixSetObjectType(entries, HYPRE_PARCSR);
  HYPRE_IJMatrixInitialize(entries);
  HYPRE_IJVector sources = zero_vector(lo, hi);
  for (long p = s->first; p < s->stop; p++) {
    if (!s->diagonal[p]) continue;
    HYPRE_BigInt columns[7] = {row[p]};
    double values[7] = {s->diagonal[p]};
    HYPRE_Int count = 1;
    for (int a = 0; a < 3; a++) {
      for (int side = -1; side <= 1; side += 2) {
        double link = side < 0 ? to_previous(s, a, p) : s->to_next[a][p];
        if (!link) continue;
        columns[count] = row[p + side * s->stride[a]];
        values[count++] = -link;
      }
    }
    HYPRE_IJMatrixSetValues(entries, 1, &count, row + p, columns, values);
    HYPRE_IJVectorSetValues(sources, 1, row + p, s->rhs + p);
  }
  HYPRE_ParCSRMatrix matrix;
  HYPRE_IJMatrixAssemble(entries);
  HYPRE_IJMatrixGetObject(entries, (void **)&matrix);
  HYPRE_ParVector rhs = assembled(sources), x = assembled(zero_vector(lo, hi));

  HYPRE_Solver cycle, cg;
  HYPRE_BoomerAMGCreate(&cycle);
  HYPRE_BoomerAMGSetMaxIter(cycle, 1);
  HYPRE_BoomerAMGSetTol(cycle, 0);
  HYPRE_BoomerAMGSetAggNumLevels(cycle, 1); /* up to three times as fast */
  HYPRE_BoomerAMGSetStrongThreshold(cycle, strong_threshold);
  HYPRE_ParCSRPCGCreate(WORLD, &cg);
  HYPRE_ParCSRPCGSetTol(cg, TOLERANCE);
  HYPRE_ParCSRPCGSetTwoNorm(cg, 1);
  HYPRE_ParCSRPCGSetMaxIter(cg, MOST_STEPS);
  HYPRE_ParCSRPCGSetPrecond(cg, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, cycle);

  double start = clock_with_limit(limit), squares;
  HYPRE_ParCSRPCGSetup(cg, matrix, rhs, x);
  HYPRE_ParCSRPCGSolve(cg, matrix, rhs, x);
  Outcome outcome = {clock_with_limit(0) - start};

  HYPRE_ParCSRPCGGetNumIterations(cg, &outcome.steps);
  HYPRE_ParCSRMatrixMatvec(-1, matrix, x, 1, rhs);
  HYPRE_ParVectorInnerProd(rhs, rhs, &squares);
  outcome.residual = sqrt(squares) / norm(s->rhs + s->first, s->stop - s->first);
  return outcome;
}

int main(int argc, char **argv) {
  if (argc != 4) {
    fputs("Usage: hypre_media FILE pfmg|pfmg-galerkin|boomer|boomer-strict SECONDS\n", stderr);
    return 2;
  }
  MPI_Init(&argc, &argv);
  HYPRE_Initialize();
  int rank, ranks;
  MPI_Comm_rank(WORLD, &rank);
  MPI_Comm_size(WORLD, &ranks);
  System s = map_system(argv[1], rank, ranks);
  const char *mode = argv[2];
  double limit = atof(argv[3]);

  Outcome outcome = {0};
  if (!strcmp(mode, "pfmg")) outcome = pfmg(&s, 0, limit);
  else if (!strcmp(mode, "pfmg-galerkin")) outcome = pfmg(&s, 1, limit);
  else if (!strcmp(mode, "boomer")) outcome = boomer(&s, 0.25, limit);
  else if (!strcmp(mode, "boomer-strict")) outcome = boomer(&s, 0.5, limit);
  else MPI_Abort(WORLD, 2);

  if (!rank) printf("%.6f %d %.3e\n", outcome.seconds, outcome.steps, outcome.residual);
  HYPRE_Finalize();
  return MPI_Finalize();
}
