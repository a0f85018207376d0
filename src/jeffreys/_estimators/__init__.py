"""The scikit-learn estimators. Importing this package needs scikit-learn."""
