/* Stresses, forces and energies of straight segments in an isotropic body; see short_range.py.

   A segment is a row of 10 numbers: its two ends, its Burgers vector, and its own radius squared.
   A kernel is rows of 3: a weight, a factor for the radii squared, and a number to add to them. */

#include <math.h>
#include <stdint.h>

#define PI 3.141592653589793
#define EACH(i) for (int i = 0; i < 3; ++i)

typedef struct { const double *start, *b; double t[3], c[3], length, a2; } segment;
typedef struct { double mu, nu; int64_t count; const double *rows; } kernel;

static double dot(const double *p, const double *q) { return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]; }

static void cross(const double *p, const double *q, double *r)
{
  EACH(i) r[i] = p[(i + 1) % 3] * q[(i + 2) % 3] - p[(i + 2) % 3] * q[(i + 1) % 3];
}

static segment unpacked(const double *row)
{
  segment s = {row, row + 6, {0}, {0}, 0, row[9]};
  EACH(i) s.t[i] = row[3 + i] - row[i];
  s.length = sqrt(dot(s.t, s.t));
  EACH(i) s.t[i] /= s.length;
  cross(s.b, s.t, s.c);
  return s;
}

/* The vector d from the segment's line to x, and how far along it the foot lies. */
static double foot(const segment *s, const double *x, double *d)
{
  EACH(i) d[i] = x[i] - s->start[i];
  const double along = dot(d, s->t);
  EACH(i) d[i] -= along * s->t[i];
  return along;
}

/* Adds the stress at x. Jmn is the integral of s^m / R^n along the segment, summed over the kernel;
   the radius squared is a2 before the kernel scales it. */
static void add_stress(const segment *s, const double *x, double a2, const kernel *k, double *stress)
{
  double d[3], J03 = 0, J13 = 0, J05 = 0, J15 = 0, J25 = 0, A05 = 0, A15 = 0;
  const double along = foot(s, x, d), d2 = dot(d, d), ends[2] = {-along, s->length - along};
  for (const double *row = k->rows; row < k->rows + 3 * k->count; row += 3) {
    const double r2 = row[1] * a2 + row[2], rho2 = d2 + r2, over_rho2 = 1 / rho2;
    for (int e = 0; e < 2; ++e) {
      const double inverse = 1 / sqrt(rho2 + ends[e] * ends[e]);
      const double first = (e ? row[0] : -row[0]) * inverse, third = first * inverse * inverse;
      const double j03 = ends[e] * first * over_rho2;
      const double j05 = (2 * j03 + ends[e] * third) * over_rho2 / 3;
      J03 += j03, J13 -= first, J05 += j05, J15 -= third / 3, J25 += (j03 - ends[e] * third) / 3;
      A05 += r2 * j05, A15 -= r2 * third / 3;
    }
  }
  double G[3], V[3], g[3];
  const double *t = s->t, *c = s->c, cd = dot(c, d);
  EACH(i) G[i] = (2 * J13 + 3 * A15) * t[i] - (2 * J03 + 3 * A05) * d[i];
  EACH(i) V[i] = J03 * d[i] - J13 * t[i];
  cross(G, s->b, g);
  const double shear = k->mu / (8 * PI), edge = k->mu / (4 * PI * (1 - k->nu));
  EACH(i) EACH(j) {
    const double bent = J05 * d[i] * d[j] - J15 * (d[i] * t[j] + t[i] * d[j]) + J25 * t[i] * t[j];
    stress[3 * i + j] += shear * (g[i] * t[j] + t[i] * g[j]) +
                         edge * (3 * cd * bent - c[i] * V[j] - V[i] * c[j]);
  }
  EACH(i) stress[4 * i] -= edge * (cd * J03 + dot(c, G));
}

/* The energy between s and a unit length of `own` at x, by Blin's formula. */
static double energy_at(const segment *s, const segment *own, const double *x, const kernel *k)
{
  double d[3], bb[3], tt[3], J01 = 0, J03 = 0, J13 = 0, A03 = 0;
  const double along = foot(s, x, d), d2 = dot(d, d), ends[2] = {-along, s->length - along};
  for (const double *row = k->rows; row < k->rows + 3 * k->count; row += 3) {
    const double r2 = row[1] * (s->a2 + own->a2) / 2 + row[2], rho2 = d2 + r2;
    double sums[2];
    for (int e = 0; e < 2; ++e) {
      const double R = sqrt(rho2 + ends[e] * ends[e]), first = (e ? row[0] : -row[0]) / R;
      J03 += ends[e] * first / rho2, A03 += r2 * ends[e] * first / rho2, J13 -= first;
      sums[e] = ends[e] > 0 ? R + ends[e] : rho2 / (R - ends[e]);
    }
    J01 += row[0] * log(sums[1] / sums[0]);
  }
  cross(own->b, s->b, bb), cross(own->t, s->t, tt);
  const double screws = dot(own->b, own->t) * dot(s->b, s->t) / 2 - dot(bb, tt);
  const double edges =
      dot(own->c, s->c) * J01 - dot(s->c, d) * (J03 * dot(own->c, d) - J13 * dot(own->c, s->t));
  return k->mu / (4 * PI) * (screws * (2 * J01 + A03) + edges / (1 - k->nu));
}

/* Along `own` from `first` to `last`, halved wherever the field of s changes within a piece. It adds
   the forces on the two ends of `own`, or else the energy. */
static void integrate(const segment *own, const segment *s, double first, double last,
                      const kernel *k, int forces, double *result)
{
  static const double points[3][3] = {{0}, {-0.5773502691896258, 0.5773502691896258},
                                      {-0.7745966692414834, 0, 0.7745966692414834}};
  static const double weights[3][3] = {{2}, {1, 1}, {5. / 9, 8. / 9, 5. / 9}};
  const double middle = (first + last) / 2, half = (last - first) / 2, a2 = (own->a2 + s->a2) / 2;
  double x[3], d[3];
  EACH(i) x[i] = own->start[i] + middle * own->t[i];
  const double along = foot(s, x, d), cosine = dot(own->t, s->t);
  const double to_end = fmin(fabs(along), fabs(along - s->length));
  double gap2 = dot(d, d) + a2 + to_end * to_end;
  if (along > 0 && along < s->length)
    gap2 = fmin(gap2, (dot(d, d) + a2) / (fabs(1 - cosine * cosine) + 1e-12));
  if (gap2 < 6 * half * half) {
    integrate(own, s, first, middle, k, forces, result);
    integrate(own, s, middle, last, k, forces, result);
    return;
  }
  const int near = (gap2 < 40 * half * half) + (gap2 < 400 * half * half);
  for (int q = 0; q <= near; ++q) {
    const double at = middle + half * points[near][q], weight = half * weights[near][q];
    EACH(i) x[i] = own->start[i] + at * own->t[i];
    if (!forces) {
      *result += weight * energy_at(s, own, x, k);
      continue;
    }
    double stress[9] = {0}, traction[3], force[3];
    add_stress(s, x, a2, k, stress);
    EACH(i) traction[i] = dot(stress + 3 * i, own->b);
    cross(traction, own->t, force);
    EACH(i) {
      result[i] += weight * (1 - at / own->length) * force[i];
      result[3 + i] += weight * at / own->length * force[i];
    }
  }
}

/* Each pair is the row of a target and the row of a source. */
void on_segments(int64_t count, const int64_t *pairs, const double *targets, const double *sources,
                 double mu, double nu, int64_t terms, const double *rows, int64_t forces, double *result)
{
  const kernel k = {mu, nu, terms, rows};
  for (const int64_t *pair = pairs; pair < pairs + 2 * count; pair += 2) {
    const segment own = unpacked(targets + 10 * pair[0]), s = unpacked(sources + 10 * pair[1]);
    integrate(&own, &s, 0, own.length, &k, forces, result + (forces ? 6 : 1) * pair[0]);
  }
}

void at_points(int64_t count, const int64_t *pairs, const double *points, const double *sources,
               double mu, double nu, int64_t terms, const double *rows, double *result)
{
  const kernel k = {mu, nu, terms, rows};
  for (const int64_t *pair = pairs; pair < pairs + 2 * count; pair += 2) {
    const segment s = unpacked(sources + 10 * pair[1]);
    add_stress(&s, points + 3 * pair[0], s.a2, &k, result + 9 * pair[0]);
  }
}
