"""Multiple imputation: completing the rows, fitting each completed set, and pooling."""
