"""The sampler: arrays and random numbers in, posterior draws out."""
