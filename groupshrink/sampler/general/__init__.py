"""The kernel for any likelihood, with or without random effects.

The log likelihood is expanded to second order in the linear predictor. The `expansion` follows the
chains in warm-up, and is then frozen; call what it leaves out r. Under it, b given its scales is
normal, and z is b's whitened distance from that mean. A sweep makes these steps:

1. tau and the random effects' covariances take Metropolis steps with z held fixed. The ratio is
   that of the normal marginal likelihoods, times exp(change in r).
2. z moves by split Hamiltonian Monte Carlo: an exact rotation through somewhat more than a quarter
   turn, with kicks by the gradient of r. One move in eight takes finer steps, which frees a chain
   from a long tail.
3. The scales are drawn given b, and exchanged.
4. The scales jump as in the Gaussian kernel, but on the expansion, and r judges the whole.
5. Effects are swapped between any `near_copies` on the expansion, and r judges those too.
6. Each covariance takes a Gibbs step, and alpha Metropolis steps.

Normal noise has no remainder, so step 2 is an exact draw, with sigma integrated out of step 1.
Student's noise is normal given a gamma precision for each row. An ordinal row is two binary rows
and a factor for the gap between its thresholds, so the thresholds move with the coefficients. The
coefficients are drawn together with one factor's random effects at a time.

With many columns, the `sparse` moves replace steps 4 and 5. With many rows, most sweeps are
`delayed`. Each step is a function in `moves`, and `plan` lists those that a problem gets.
"""
