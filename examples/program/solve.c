/* Minimises Henao's f(x) = (x_1 - 1)^2 + sum |x_i - x_{i-1}^2|^p from a random start, with a
 * weak Wolfe line search along the BFGS direction or the negative gradient.
 *
 *     cc -O2 -o solve solve.c -lm
 *     ./solve bfgs 10 1.5 7
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LARGEST = 200, BUDGET = 20000 };
static int n, evaluations;
static double p, H[LARGEST][LARGEST];

static double objective(const double *x, double *g) {
    double f = (x[0] - 1) * (x[0] - 1);
    g[0] = 2 * (x[0] - 1);
    for (int i = 1; i < n; i++) {
        double z = x[i] - x[i - 1] * x[i - 1];
        f += pow(fabs(z), p);
        g[i] = copysign(p * pow(fabs(z), p - 1), z);
        g[i - 1] -= 2 * x[i - 1] * g[i];
    }
    evaluations++;
    return f;
}

static double dot(const double *a, const double *b) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Moves x, f and g along d, and returns the step; or 0 if there is none to take. */
static double line_search(double *x, double *f, double *g, const double *d) {
    double slope = dot(g, d), low = 0, high = INFINITY, t = 1, z[LARGEST], h[LARGEST];
    for (int trial = 0; trial < 50 && slope < 0 && evaluations < BUDGET; trial++) {
        for (int i = 0; i < n; i++) z[i] = x[i] + t * d[i];
        double value = objective(z, h);
        if (!(value < *f + 1e-4 * t * slope)) {
            high = t;
        } else if (dot(h, d) < 0.9 * slope) {
            low = t;
        } else {
            memcpy(x, z, n * sizeof *x);
            memcpy(g, h, n * sizeof *g);
            *f = value;
            return t;
        }
        t = isinf(high) ? 2 * t : (low + high) / 2;
    }
    return 0;
}

static void update(const double *s, const double *y) {
    double Hy[LARGEST], rho = 1 / dot(s, y);
    for (int i = 0; i < n; i++) Hy[i] = dot(H[i], y);
    double weight = 1 + rho * dot(y, Hy);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            H[i][j] += rho * (weight * s[i] * s[j] - s[i] * Hy[j] - Hy[i] * s[j]);
}

int main(int count, char **arguments) {
    if (count != 5 || (n = atoi(arguments[2])) < 1 || n > LARGEST) {
        fprintf(stderr, "usage: solve bfgs|gradient N P SEED, with N from 1 to %d\n", LARGEST);
        return 2;
    }
    int is_bfgs = strcmp(arguments[1], "bfgs") == 0, iterations = 0;
    double x[LARGEST], g[LARGEST], s[LARGEST], y[LARGEST];
    p = atof(arguments[3]);
    srand(atoi(arguments[4]));
    for (int i = 0; i < n; i++) x[i] = 2.0 * rand() / RAND_MAX - 1, H[i][i] = 1;

    double f = objective(x, g);
    for (; f > 1e-10; iterations++) {
        for (int i = 0; i < n; i++) s[i] = -dot(H[i], g), y[i] = -g[i];
        double t = line_search(x, &f, g, s);
        if (t == 0) break;
        for (int i = 0; i < n; i++) s[i] *= t, y[i] += g[i];
        if (is_bfgs) update(s, y);
    }
    printf("f = %.17g\niterations = %d\nevaluations = %d\n", f, iterations, evaluations);
}
