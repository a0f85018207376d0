"""The scikit-learn estimators. Importing this package needs scikit-learn."""

from jeffreys._utils.checks import needs

with needs("sklearn", "scikit-learn 1.6 or newer", "Each jeffreys estimator"):
    from sklearn.utils.validation import validate_data  # noqa: F401
