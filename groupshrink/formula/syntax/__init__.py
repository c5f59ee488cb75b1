"""From a formula's text to its terms and to the trees of its expressions."""
