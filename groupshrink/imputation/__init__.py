"""Multiple imputation: completing the rows, fitting each completed data set, and pooling."""
