"""Tables, plots and pages. statsmodels and matplotlib are imported only from here."""
