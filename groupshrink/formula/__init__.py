"""From a formula and a frame to a design. The only home of patsy."""
