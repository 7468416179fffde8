"""The statsmodels face: models, results and saving. Private."""
