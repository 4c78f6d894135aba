/* The fixed loops of the kernels. Arrays are [component][node or point] of lanes. */

#include "lanes.h"

/* Apply a small matrix along one axis: [before][columns][after] -> [before][rows][after]. */
#define DEFINE_SWEEP(name, rows, columns, after, assign)                             \
  static __attribute__((noinline)) void name(int before, const double *matrix,       \
                                             const lanes *restrict in,               \
                                             lanes *restrict out)                    \
  {                                                                                  \
    lanes m[rows * columns];                                                         \
    _Pragma("GCC unroll 25") for (int i = 0; i < rows * columns; ++i)                \
      m[i] = broadcast(matrix[i]);                                                   \
    for (int b = 0; b < before; ++b, in += columns * after, out += rows * after)     \
      for (int a = 0; a < after; ++a) {                                              \
        lanes line[columns];                                                         \
        UNROLL for (int c = 0; c < columns; ++c) line[c] = in[c * after + a];        \
        UNROLL for (int r = 0; r < rows; ++r) {                                      \
          lanes sum = m[r * columns] * line[0];                                      \
          UNROLL for (int c = 1; c < columns; ++c) sum += m[r * columns + c] * line[c]; \
          out[r * after + a] assign sum;                                             \
        }                                                                            \
      }                                                                              \
  }

/* Apply a full matrix: [before][columns] -> [before][rows], with wide x tall sums in registers. */
#define DEFINE_PRODUCT(name, rows, columns, wide, tall, assign)                      \
  static __attribute__((noinline)) void name(int before, const double *matrix,       \
                                             const lanes *restrict in,               \
                                             lanes *restrict out)                    \
  {                                                                                  \
    for (int b = 0; b < before; b += wide)                                           \
      for (int r = 0; r < rows; r += tall) {                                         \
        lanes sum[wide][tall] = {{{0}}};                                             \
        for (int c = 0; c < columns; ++c)                                            \
          UNROLL for (int j = 0; j < tall; ++j) {                                    \
            const lanes entry = broadcast(matrix[(r + j) * columns + c]);            \
            UNROLL for (int i = 0; i < wide; ++i)                                    \
              sum[i][j] += entry * in[(b + i) * columns + c];                        \
          }                                                                          \
        UNROLL for (int i = 0; i < wide; ++i)                                        \
          UNROLL for (int j = 0; j < tall; ++j)                                      \
            out[(b + i) * rows + r + j] assign sum[i][j];                            \
      }                                                                              \
  }

/* Spare lanes of the last batch repeat its last entity, and their results are dropped. */
INLINE void load_cells(const int32_t *entities, int stride, int active, const double *sizes,
                       int numbers, int64_t *cell, lanes *size)
{
  EACH_LANE {
    cell[l] = entities[(l < active ? l : active - 1) * stride];
    for (int n = 0; n < numbers; ++n)
      size[n][l] = sizes[numbers * cell[l] + n];
  }
}

/* Inlined at each use, these two would take up to two thirds of the time to compile a kernel. */
#define DEFINE_GATHER(name, nodes, components)                                       \
  static __attribute__((noinline)) void name(const double *restrict values,          \
                                             const int32_t *restrict dofs,           \
                                             const int64_t *cell,                    \
                                             lanes *restrict local)                  \
  {                                                                                  \
    for (int n = 0; n < nodes; ++n) {                                                \
      const double *node[LANES];                                                     \
      UNROLL EACH_LANE                                                               \
        node[l] = values + (int64_t)components * dofs[cell[l] * nodes + n];          \
      _Pragma("GCC unroll 3") for (int c = 0; c < components; ++c) {                 \
        lanes entry = {0};                                                           \
        UNROLL EACH_LANE entry[l] = node[l][c];                                      \
        local[c * nodes + n] = entry;                                                \
      }                                                                              \
    }                                                                                \
  }

#define DEFINE_SCATTER(name, nodes, components)                                      \
  static __attribute__((noinline)) void name(double *restrict values,                \
                                             const int32_t *restrict dofs,           \
                                             const int64_t *cell,                    \
                                             const lanes *restrict local, int active)\
  {                                                                                  \
    for (int l = 0; l < active; ++l)                                                 \
      for (int n = 0; n < nodes; ++n) {                                              \
        double *node = values + (int64_t)components * dofs[cell[l] * nodes + n];     \
        UNROLL for (int c = 0; c < components; ++c)                                  \
          node[c] += local[c * nodes + n][l];                                        \
      }                                                                              \
  }
