"""The scikit-learn regressors. No geometry lives here."""
