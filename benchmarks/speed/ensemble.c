/* The ensemble of ensembles.py, with one member at a time on each thread. */
#include <math.h>

enum { AGES = 101 };
typedef const double Schedule[2][AGES];

void run(int members, int years, const double *start, Schedule *hazard, Schedule *fertility,
         Schedule *migrants, const double *decline, double total[][years + 1]) {
#pragma omp parallel for
  for (int member = 0; member < members; member++) {
    const double(*mu)[AGES] = hazard[member], (*f)[AGES] = fertility[member];
    const double(*m)[AGES] = migrants[member];
    double people[AGES], older[AGES + 1], sum = 0;
    for (int age = 0; age < AGES; age++) sum += people[age] = start[age];
    total[member][0] = sum;

    for (int year = 0; year < years; year++) {
      double early = -exp(-decline[member] * (year + 1.0 / 3)) / 4;
      double late = -exp(-decline[member] * (year + 2.0 / 3)) / 4;
      double births = 0;
      for (int age = 0; age < AGES; age++) {
        double survival = exp(mu[0][age] * early), stayers = people[age] * survival;
        births += f[0][age] * (2 * stayers + m[0][age]) / 4;
        older[age + 1] = (stayers + m[0][age]) * survival;
      }
      older[AGES - 1] += older[AGES];
      sum = 0;
      for (int age = 1; age < AGES; age++) {
        double survival = exp(mu[1][age] * late), stayers = older[age] * survival;
        births += f[1][age] * (2 * stayers + m[1][age]) / 4;
        sum += people[age] = (stayers + m[1][age]) * survival;
      }
      double survival = exp(mu[1][0] * late);
      people[0] = (births * survival + m[1][0]) * survival;
      total[member][year + 1] = sum + people[0];
    }
  }
}
