/* Fields of straight dislocation segments, summed at many points. */

#include "lanes.h"

#define FOUR_PI 12.566370614359172

typedef struct { double start[3], tangent[3], length; } segment;

INLINE segment between(const double *p, const double *q)
{
  segment s = {{p[0], p[1], p[2]}, {q[0] - p[0], q[1] - p[1], q[2] - p[2]}, 0};
  s.length = sqrt(s.tangent[0] * s.tangent[0] + s.tangent[1] * s.tangent[1] +
                  s.tangent[2] * s.tangent[2]);
  for (int i = 0; i < 3; ++i)
    s.tangent[i] /= s.length;
  return s;
}

/* Row `first` and those after it of a [count][width] array; the last row fills spare lanes. */
INLINE void load(const double *rows, int64_t first, int64_t count, int width, lanes *columns)
{
  EACH_LANE for (int i = 0; i < width; ++i)
    columns[i][l] = rows[(first + l < count ? first + l : count - 1) * width + i];
}

/* rho^4 g(s), where g is the integral along the line of the kernel of Cai et al. (2006). */
INLINE lanes scaled_integral(lanes s, lanes rho2, double a2)
{
  const lanes R2 = rho2 + s * s;
  return s * (rho2 * R2 + a2 * (s * s + 1.5 * rho2)) / (R2 * lanes_sqrt(R2));
}

/* The vector h, which circulates once around the line. */
INLINE void circulation(const segment *line, const lanes *x, double a2, lanes *h)
{
  const double *t = line->tangent;
  lanes r[3];
  UNROLL for (int i = 0; i < 3; ++i) r[i] = x[i] - line->start[i];
  UNROLL for (int i = 0; i < 3; ++i)
    h[i] = t[(i + 1) % 3] * r[(i + 2) % 3] - t[(i + 2) % 3] * r[(i + 1) % 3];
  const lanes s = t[0] * r[0] + t[1] * r[1] + t[2] * r[2];
  const lanes rho2 = h[0] * h[0] + h[1] * h[1] + h[2] * h[2] + a2;
  const lanes factor = (scaled_integral(s, rho2, a2) - scaled_integral(s - line->length, rho2, a2)) /
                       (FOUR_PI * rho2 * rho2);
  UNROLL for (int i = 0; i < 3; ++i) h[i] *= factor;
}

/* result[point] += the sum of b x h over the segments. `lines` is scratch, one for each. */
void distortion(int64_t count, const double *points, int64_t segments, const double *ends,
                const double *burgers, double radius, segment *lines, double *result)
{
  for (int64_t k = 0; k < segments; ++k)
    lines[k] = between(ends + 6 * k, ends + 6 * k + 3);
  for (int64_t first = 0; first < count; first += LANES) {
    lanes x[3], h[3], sum[9] = {{0}};
    load(points, first, count, 3, x);
    for (int64_t k = 0; k < segments; ++k) {
      circulation(lines + k, x, radius * radius, h);
      UNROLL for (int i = 0; i < 9; ++i) sum[i] += burgers[3 * k + i / 3] * h[i % 3];
    }
    for (int l = 0; l < LANES && first + l < count; ++l)
      for (int i = 0; i < 9; ++i)
        result[9 * (first + l) + i] += sum[i][l];
  }
}

/* result[segment] += the sum over the points of weights : (b x h). */
void weighted_distortion(int64_t count, const double *points, int64_t segments, const double *ends,
                         const double *burgers, double radius, segment *lines,
                         const double *weights, double *result)
{
  for (int64_t k = 0; k < segments; ++k)
    lines[k] = between(ends + 6 * k, ends + 6 * k + 3);
  for (int64_t first = 0; first < count; first += LANES) {
    lanes x[3], h[3], w[9];
    load(points, first, count, 3, x);
    load(weights, first, count, 9, w);
    for (int l = count - first < LANES ? count - first : LANES; l < LANES; ++l)
      for (int i = 0; i < 9; ++i)
        w[i][l] = 0;
    for (int64_t k = 0; k < segments; ++k) {
      const double *b = burgers + 3 * k;
      lanes sum = {0};
      circulation(lines + k, x, radius * radius, h);
      UNROLL for (int j = 0; j < 3; ++j) sum += (b[0] * w[j] + b[1] * w[3 + j] + b[2] * w[6 + j]) * h[j];
      result[k] += lane_sum(sum, LANES);
    }
  }
}

/* result[point] += the sum of b times the solid angle over 4 pi (Van Oosterom and Strackee).
   Within `tolerance` of a triangle's plane that angle counts as 0, the mean of its two sides. */
void solid_angles(int64_t count, const double *points, int64_t triangles, const double *corners,
                  const double *burgers, const double *areas, double tolerance, double *result)
{
  for (int64_t n = 0; n < count; ++n)
    for (int64_t k = 0; k < triangles; ++k) {
      const double *A = areas + 3 * k;
      double r[3][3], length[3], height = 0, denominator = 1;
      UNROLL for (int v = 0; v < 3; ++v) {
        UNROLL for (int i = 0; i < 3; ++i) r[v][i] = corners[9 * k + 3 * v + i] - points[3 * n + i];
        length[v] = sqrt(r[v][0] * r[v][0] + r[v][1] * r[v][1] + r[v][2] * r[v][2]);
        height += r[0][v] * A[v];
        denominator *= length[v];
      }
      if (height * height <= tolerance * tolerance * (A[0] * A[0] + A[1] * A[1] + A[2] * A[2]))
        continue;
      UNROLL for (int v = 0; v < 3; ++v) {
        const double *a = r[(v + 1) % 3], *b = r[(v + 2) % 3];
        denominator += (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) * length[v];
      }
      const double share = 2 * atan2(2 * height, denominator) / FOUR_PI;
      UNROLL for (int i = 0; i < 3; ++i) result[3 * n + i] += share * burgers[3 * k + i];
    }
}

/* result[segment] += the work of `forces` on the change of b times the solid angle over 4 pi, as
   the segment's ends make the small `moves`. The cut grows by the swept strip and otherwise stays. */
void swept_work(int64_t count, const double *points, int64_t segments, const double *ends,
                const double *burgers, double radius, const double *moves, const double *forces,
                double *result)
{
  const double a2 = radius * radius;
  for (int64_t k = 0; k < segments; ++k) {
    const segment line = between(ends + 6 * k, ends + 6 * k + 3);
    const double *t = line.tangent, *b = burgers + 3 * k, *first_move = moves + 6 * k;
    for (int64_t first = 0; first < count; first += LANES) {
      lanes x[3], f[3], r[3], start = {0}, slope = {0}, rho2 = broadcast(a2);
      load(points, first, count, 3, x);
      load(forces, first, count, 3, f);
      UNROLL for (int i = 0; i < 3; ++i) r[i] = x[i] - line.start[i];
      UNROLL for (int i = 0; i < 3; ++i) {
        const lanes around = t[(i + 1) % 3] * r[(i + 2) % 3] - t[(i + 2) % 3] * r[(i + 1) % 3];
        rho2 += around * around;
        start += first_move[i] * around;
        slope += (first_move[3 + i] - first_move[i]) / line.length * around;
      }
      /* The kernel's integral along the segment, and its first moment about the start. */
      const lanes s = t[0] * r[0] + t[1] * r[1] + t[2] * r[2], e = s - line.length;
      const lanes whole = (scaled_integral(s, rho2, a2) - scaled_integral(e, rho2, a2)) / (rho2 * rho2);
      const lanes Rs = lanes_sqrt(rho2 + s * s), Re = lanes_sqrt(rho2 + e * e);
      const lanes moment = s * whole + (1 + a2 / (2 * Rs * Rs)) / Rs - (1 + a2 / (2 * Re * Re)) / Re;
      const lanes work = (b[0] * f[0] + b[1] * f[1] + b[2] * f[2]) * (start * whole + slope * moment);
      result[k] -= lane_sum(work, count - first < LANES ? count - first : LANES) / FOUR_PI;
    }
  }
}
