"""The kernel for normal noise. The rows are reduced first, so a sweep costs nothing in n.

A sweep makes these steps, as often as `plan` says:

1. tau takes a Metropolis step with b and sigma integrated out. Its size adapts in warm-up only.
2. The scales of `collinear_pairs` are proposed from the prior or, if they are many, swapped.
3. sigma and then b, overrelaxed, are drawn with one Cholesky factor. A QR decomposition takes its
   place where it would lose digits, as on collinear or nearly noiseless data.
4. Effects are swapped between any `near_copies`, given the residuals.
5. Each layer of scales is drawn given b, and exchanged with those beneath it.
6. The scales jump, by orthogonal data augmentation. Imaginary rows complete the design to an
   orthogonal one, so all scales can be proposed from the prior at once, with b integrated out.
   In an automatic run, tau slides after each round of these.

A `wide` sweep has no step 2, and overrelaxes sigma but not b. If warm-up finds most columns shrunk
hard, it makes steps 1, 3 and 5 twice, and follows each round with a `scan`.

Among hundreds of columns, a sweep by `blocks` may replace either. It draws b a block at a time,
moves sigma, tau and the group scales by `rescaling`, and then makes step 5, a scan, and step 4.
"""
