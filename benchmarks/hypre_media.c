/* Times hypre on a system of 5, 7, 9 or 27 points with variable coefficients, to 1e-8.
 *
 *   mpiexec -n RANKS hypre_media FILE SECONDS PFMG|SMG|BoomerAMG [SETTING=VALUE...]
 *
 * A SETTING is named as in hypre, so RAPType=1 calls HYPRE_StructPFMGSetRAPType; the others keep
 * hypre's defaults. The cycle runs inside CG, unless CG=0.
 *
 * FILE holds three int64 sizes (the last is 1 in 2D) and three int64 flags for periodic axes. Then
 * come float64 arrays in C order: the diagonal, the link to the next cell along each axis, or along
 * all the ways of hypre_driver.h, and the right-hand side. A link is minus the matrix's entry; at the
 * end of an axis it is zero, or the link round a periodic one. A cell
 * whose diagonal is zero is solid: PFMG and SMG get an identity row there, and BoomerAMG no row.
 *
 * Prints the seconds of set-up and solve, the steps and the true relative residual, or exits with
 * status 124 after SECONDS, unless that is 0. Assembly is not timed. */
#include <HYPRE_parcsr_ls.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

#include "hypre_driver.h"

#define MOST_STEPS 300
#define PASS_ON(SETTER, NAME) \
  if (!isnan(setting(#NAME))) SETTER##NAME(cycle, setting(#NAME))

typedef struct {
  long *size, *periodic, stride[3], cells;
  long first, stop; /* this rank's cells */
  int dims, ways;
  double *diagonal, *to_next[13], *rhs;
} System;

typedef struct {
  double seconds;
  HYPRE_Int steps;
} Outcome;

static char **settings;
static int *is_read;

/* NaN if it is not given. */
static double setting(const char *name) {
  size_t length = strlen(name);
  for (int i = 0; settings[i]; i++) {
    if (strncmp(settings[i], name, length) || settings[i][length] != '=') continue;
    is_read[i] = 1;
    return atof(settings[i] + length + 1);
  }
  return NAN;
}

static void refuse_unread_settings(void) {
  for (int i = 0; settings[i]; i++)
    if (!is_read[i]) fail("This solver has no such setting", settings[i]);
}

static System map_system(const char *path) {
  int file = open(path, O_RDONLY);
  long bytes = lseek(file, 0, SEEK_END), *n = mmap(NULL, bytes, PROT_READ, MAP_SHARED, file, 0);
  if (n == MAP_FAILED) fail("Cannot read", path);
  System s = {n, n + 3, {n[1] * n[2], n[2], 1}, n[0] * n[1] * n[2]};
  s.first = first_plane(rank, n[0]) * s.stride[0];
  s.stop = first_plane(rank + 1, n[0]) * s.stride[0];
  s.diagonal = (double *)(n + 6);
  s.dims = n[2] > 1 ? 3 : 2;
  s.ways = (bytes / 8 - 6) / s.cells - 2;
  for (int w = 0; w < s.ways; w++) s.to_next[w] = s.diagonal + (w + 1) * s.cells;
  s.rhs = s.diagonal + (s.ways + 1) * s.cells;
  return s;
}

/* `side` is -1 or 1. Every axis wraps round; across a wall the link is zero. */
static long beside(const System *s, long cell, int way, int side) {
  const int *step = (s->dims == 2 ? WAYS_2D : WAYS_3D)[way];
  for (int a = 0; a < 3; a++) {
    if (!step[a]) continue;
    long size = s->size[a], index = cell / s->stride[a] % size;
    cell += ((index + side * step[a] + size) % size - index) * s->stride[a];
  }
  return cell;
}

static double link_to(const System *s, long cell, int way, int side) {
  return s->to_next[way][side > 0 ? cell : beside(s, cell, way, -1)];
}

static HYPRE_StructMatrix struct_matrix(const System *s, Slab *slab) {
  double *values = malloc(sizeof(double) * slab->width * slab->count), *value = values;
  for (long p = s->first; p < s->stop; p++) {
    *value++ = s->diagonal[p] ? s->diagonal[p] : 1;
    for (int e = 1; e < slab->width; e++) *value++ = -link_to(s, p, (e - 1) / 2, e % 2 ? -1 : 1);
  }
  HYPRE_StructMatrix matrix;
  HYPRE_StructMatrixCreate(WORLD, slab->grid, slab->stencil, &matrix);
  HYPRE_StructMatrixSetSymmetric(matrix, 1); /* saves a quarter of the time */
  HYPRE_StructMatrixInitialize(matrix);
  HYPRE_StructMatrixSetBoxValues(matrix, slab->lo, slab->hi, slab->width, slab->entries, values);
  HYPRE_StructMatrixAssemble(matrix);
  free(values);
  return matrix;
}

static HYPRE_StructSolver new_pfmg(int in_cg) {
  HYPRE_StructSolver cycle;
  HYPRE_StructPFMGCreate(WORLD, &cycle);
  HYPRE_StructPFMGSetMaxIter(cycle, in_cg ? 1 : MOST_STEPS);
  HYPRE_StructPFMGSetTol(cycle, in_cg ? 0 : TOLERANCE);
  HYPRE_StructPFMGSetZeroGuess(cycle);
  PASS_ON(HYPRE_StructPFMGSet, RAPType);
  PASS_ON(HYPRE_StructPFMGSet, RelaxType);
  PASS_ON(HYPRE_StructPFMGSet, JacobiWeight);
  PASS_ON(HYPRE_StructPFMGSet, NumPreRelax);
  PASS_ON(HYPRE_StructPFMGSet, NumPostRelax);
  PASS_ON(HYPRE_StructPFMGSet, SkipRelax);
  return cycle;
}

static HYPRE_StructSolver new_smg(int in_cg) {
  HYPRE_StructSolver cycle;
  HYPRE_StructSMGCreate(WORLD, &cycle);
  HYPRE_StructSMGSetMaxIter(cycle, in_cg ? 1 : MOST_STEPS);
  HYPRE_StructSMGSetTol(cycle, in_cg ? 0 : TOLERANCE);
  HYPRE_StructSMGSetZeroGuess(cycle);
  PASS_ON(HYPRE_StructSMGSet, NumPreRelax);
  PASS_ON(HYPRE_StructSMGSet, NumPostRelax);
  return cycle;
}

static Outcome structured(const System *s, int smg, int in_cg, double limit, double *u) {
  HYPRE_StructSolver cycle = smg ? new_smg(in_cg) : new_pfmg(in_cg), cg;
  HYPRE_PtrToStructSolverFcn set_up = smg ? HYPRE_StructSMGSetup : HYPRE_StructPFMGSetup;
  HYPRE_PtrToStructSolverFcn solve = smg ? HYPRE_StructSMGSolve : HYPRE_StructPFMGSolve;
  refuse_unread_settings();
  HYPRE_StructPCGCreate(WORLD, &cg);
  HYPRE_StructPCGSetTol(cg, TOLERANCE);
  HYPRE_StructPCGSetTwoNorm(cg, 1);
  HYPRE_StructPCGSetMaxIter(cg, MOST_STEPS);
  HYPRE_StructPCGSetPrecond(cg, solve, set_up, cycle);

  Slab slab = new_slab(s->dims, s->ways, s->size, s->periodic);
  HYPRE_StructMatrix matrix = struct_matrix(s, &slab);
  HYPRE_StructVector rhs = slab_vector(&slab, s->rhs + s->first), x = slab_vector(&slab, NULL);

  double start = clock_with_limit(limit);
  (in_cg ? HYPRE_StructPCGSetup : set_up)(in_cg ? cg : cycle, matrix, rhs, x);
  (in_cg ? HYPRE_StructPCGSolve : solve)(in_cg ? cg : cycle, matrix, rhs, x);
  Outcome outcome = {clock_with_limit(0) - start};

  if (in_cg) HYPRE_StructPCGGetNumIterations(cg, &outcome.steps);
  else if (smg) HYPRE_StructSMGGetNumIterations(cycle, &outcome.steps);
  else HYPRE_StructPFMGGetNumIterations(cycle, &outcome.steps);
  read_vector(&slab, x, u + s->first);
  return outcome;
}

/* `row` has the number of each cell's row. */
static HYPRE_ParCSRMatrix sparse_matrix(const System *s, HYPRE_BigInt *row) {
  HYPRE_BigInt lo = row[s->first], hi = row[s->stop] - 1;
  HYPRE_IJMatrix entries;
  HYPRE_IJMatrixCreate(WORLD, lo, hi, lo, hi, &entries);
  HYPRE_IJMatrixSetObjectType(entries, HYPRE_PARCSR);
  HYPRE_IJMatrixInitialize(entries);
  for (long p = s->first; p < s->stop; p++) {
    if (!s->diagonal[p]) continue;
    HYPRE_BigInt columns[27] = {row[p]};
    double values[27] = {s->diagonal[p]};
    HYPRE_Int count = 1;
    for (int a = 0; a < s->ways; a++) {
      for (int side = -1; side <= 1; side += 2) {
        double link = link_to(s, p, a, side);
        if (!link) continue;
        columns[count] = row[beside(s, p, a, side)];
        values[count++] = -link;
      }
    }
    HYPRE_IJMatrixSetValues(entries, 1, &count, row + p, columns, values);
  }
  HYPRE_ParCSRMatrix matrix;
  HYPRE_IJMatrixAssemble(entries);
  HYPRE_IJMatrixGetObject(entries, (void **)&matrix);
  return matrix;
}

static HYPRE_IJVector row_vector(const System *s, HYPRE_BigInt *row, double *in_cells) {
  HYPRE_IJVector vector;
  HYPRE_IJVectorCreate(WORLD, row[s->first], row[s->stop] - 1, &vector);
  HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
  HYPRE_IJVectorInitialize(vector);
  for (long p = s->first; p < s->stop; p++)
    if (s->diagonal[p]) HYPRE_IJVectorSetValues(vector, 1, row + p, in_cells + p);
  HYPRE_IJVectorAssemble(vector);
  return vector;
}

static HYPRE_Solver new_boomer(int in_cg) {
  HYPRE_Solver cycle;
  HYPRE_BoomerAMGCreate(&cycle);
  HYPRE_BoomerAMGSetMaxIter(cycle, in_cg ? 1 : MOST_STEPS);
  HYPRE_BoomerAMGSetTol(cycle, in_cg ? 0 : TOLERANCE);
  PASS_ON(HYPRE_BoomerAMGSet, StrongThreshold);
  PASS_ON(HYPRE_BoomerAMGSet, MaxRowSum);
  PASS_ON(HYPRE_BoomerAMGSet, CoarsenType);
  PASS_ON(HYPRE_BoomerAMGSet, InterpType);
  PASS_ON(HYPRE_BoomerAMGSet, PMaxElmts);
  PASS_ON(HYPRE_BoomerAMGSet, TruncFactor);
  PASS_ON(HYPRE_BoomerAMGSet, AggNumLevels);
  PASS_ON(HYPRE_BoomerAMGSet, NumPaths);
  PASS_ON(HYPRE_BoomerAMGSet, AggInterpType);
  PASS_ON(HYPRE_BoomerAMGSet, AggPMaxElmts);
  PASS_ON(HYPRE_BoomerAMGSet, AggTruncFactor);
  PASS_ON(HYPRE_BoomerAMGSet, RelaxType);
  PASS_ON(HYPRE_BoomerAMGSet, RelaxOrder);
  PASS_ON(HYPRE_BoomerAMGSet, NumSweeps);
  PASS_ON(HYPRE_BoomerAMGSet, KeepTranspose);
  PASS_ON(HYPRE_BoomerAMGSet, RAP2);
  return cycle;
}

static Outcome algebraic(const System *s, int in_cg, double limit, double *u) {
  HYPRE_Solver cycle = new_boomer(in_cg), cg;
  refuse_unread_settings();
  HYPRE_ParCSRPCGCreate(WORLD, &cg);
  HYPRE_ParCSRPCGSetTol(cg, TOLERANCE);
  HYPRE_ParCSRPCGSetTwoNorm(cg, 1);
  HYPRE_ParCSRPCGSetMaxIter(cg, MOST_STEPS);
  HYPRE_ParCSRPCGSetPrecond(cg, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, cycle);

  HYPRE_BigInt *row = calloc(s->cells + 1, sizeof *row);
  for (long p = 0; p < s->cells; p++) row[p + 1] = row[p] + (s->diagonal[p] != 0);
  HYPRE_ParCSRMatrix matrix = sparse_matrix(s, row);
  HYPRE_IJVector answer = row_vector(s, row, u);
  HYPRE_ParVector rhs, x;
  HYPRE_IJVectorGetObject(row_vector(s, row, s->rhs), (void **)&rhs);
  HYPRE_IJVectorGetObject(answer, (void **)&x);

  double start = clock_with_limit(limit);
  (in_cg ? HYPRE_ParCSRPCGSetup : HYPRE_BoomerAMGSetup)(in_cg ? cg : cycle, matrix, rhs, x);
  (in_cg ? HYPRE_ParCSRPCGSolve : HYPRE_BoomerAMGSolve)(in_cg ? cg : cycle, matrix, rhs, x);
  Outcome outcome = {clock_with_limit(0) - start};

  if (in_cg) HYPRE_ParCSRPCGGetNumIterations(cg, &outcome.steps);
  else HYPRE_BoomerAMGGetNumIterations(cycle, &outcome.steps);
  for (long p = s->first; p < s->stop; p++)
    if (s->diagonal[p]) HYPRE_IJVectorGetValues(answer, 1, row + p, u + p);
  return outcome;
}

/* From the file alone, since PFMG in CG can stop on a wrong answer and report a residual of zero. */
static double true_residual(const System *s, double *u) {
  MPI_Allreduce(MPI_IN_PLACE, u, s->cells, MPI_DOUBLE, MPI_SUM, WORLD);
  double squares = 0;
  for (long p = s->first; p < s->stop; p++) {
    double left = s->rhs[p] - s->diagonal[p] * u[p];
    for (int a = 0; a < s->ways; a++)
      for (int side = -1; side <= 1; side += 2)
        left += link_to(s, p, a, side) * u[beside(s, p, a, side)];
    squares += left * left;
  }
  return sqrt(sum_over_ranks(squares)) / norm(s->rhs + s->first, s->stop - s->first);
}

int main(int argc, char **argv) {
  start_up(&argc, &argv, 3, "hypre_media FILE SECONDS PFMG|SMG|BoomerAMG [SETTING=VALUE...]");
  System s = map_system(argv[1]);
  double limit = atof(argv[2]), *u = calloc(s.cells, sizeof *u);
  const char *solver = argv[3];
  settings = argv + 4;
  is_read = calloc(argc, sizeof *is_read);
  int in_cg = setting("CG") != 0;

  Outcome outcome = {0};
  if (!strcmp(solver, "PFMG")) outcome = structured(&s, 0, in_cg, limit, u);
  else if (!strcmp(solver, "SMG")) outcome = structured(&s, 1, in_cg, limit, u);
  else if (!strcmp(solver, "BoomerAMG")) outcome = algebraic(&s, in_cg, limit, u);
  else fail("No such solver", solver);

  double residual = true_residual(&s, u);
  if (!rank) printf("%.6f %d %.3e\n", outcome.seconds, outcome.steps, residual);
  return shut_down();
}
