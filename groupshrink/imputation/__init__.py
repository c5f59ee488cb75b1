"""Multiple imputation by chained equations: arrays and a generator in, donors out."""
